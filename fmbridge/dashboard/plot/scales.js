// The arithmetic of axes. A line is {x, y}: arrays of numbers, with x ascending unless the
// line is `unordered`. The lines of one scale may share an `axis`: {label, minimum, maximum}.

/** Return the first index whose value is not below `target`. */
export function lowerBound(values, target) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < target) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function nearestIndex(values, target) {
  const after = Math.min(lowerBound(values, target), values.length - 1);
  return after > 0 && target - values[after - 1] < values[after] - target ? after - 1 : after;
}

/** Return [start, end) of the points in `range`, and one more on each side. */
export function visible(line, [from, to]) {
  if (line.unordered) return [0, line.x.length];
  const end = Math.min(lowerBound(line.x, to) + 1, line.x.length);
  return [Math.max(lowerBound(line.x, from) - 1, 0), end];
}

/** Return the least and greatest finite values in `range` that are `above` a bound. */
export function extremes(lines, range, above = -Infinity) {
  let [least, most] = [Infinity, -Infinity];
  for (const line of lines) {
    const [start, end] = visible(line, range);
    for (let index = start; index < end; index++) {
      const value = line.y[index];
      if (!(value > above && value < Infinity)) continue;
      if (value < least) least = value;
      if (value > most) most = value;
    }
  }
  return least <= most ? [least, most] : null;
}

/** Return the least of 1, 2 and 5 times a power of ten that is not below `rough`. */
export function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * ([1, 2, 5].find((factor) => factor * power >= rough * (1 - 1e-9)) ?? 10);
}

export function multiples(from, to, step) {
  const first = Math.ceil(from / step - 1e-6);
  const count = Math.min(Math.floor(to / step + 1e-6) - first + 1, 100);
  return Array.from({ length: count || 0 }, (_, index) => (first + index) * step + 0);
}

/** Show as many digits as tell `value` from its neighbours, `step` away. */
export function tickLabel(value, step) {
  const lastDigit = Math.floor(Math.log10(step) + 1e-9);
  if (value === 0) return "0";
  if (Math.abs(value) < 1e7 && lastDigit > -6) return value.toFixed(Math.max(0, -lastDigit));
  const digits = Math.floor(Math.log10(Math.abs(value))) - lastDigit;
  return value.toExponential(Math.min(Math.max(digits, 0), 12)).replace("e+", "e");
}

/** A scale has `ticks` ({value, label}), and `at(value)`: 0 at the bottom, 1 at the top. */
export function linearScale(lines, range, mostTicks) {
  const { minimum = null, maximum = null } = fixedEnds(lines[0]?.axis);
  let [least, most] = extremes(lines, range) ?? [0, 1];
  least = minimum ?? Math.min(least, maximum ?? least);
  most = maximum ?? Math.max(most, least);
  const whole = lines.every((line) => line.stepped);
  const size = Math.max(Math.abs(least), Math.abs(most));
  if (most - least <= size * 1e-12) {
    const margin = Math.max(size * 0.01, whole || !size ? 1 : 0);
    [least, most] = [least - margin, most + margin];
  }
  const step = Math.max(roundStep(most / mostTicks - least / mostTicks), whole ? 1 : 0);
  // Ends on a grid keep the axis still while values wander.
  const grain = step / 2;
  const from = minimum ?? (least === 0 ? -grain / 4 : Math.floor(least / grain - 0.1) * grain);
  const to = maximum ?? Math.ceil(most / grain + 0.1) * grain;
  return {
    at: (value) => (value - from) / (to - from),
    ticks: multiples(from, to, step).map((value) => ({ value, label: tickLabel(value, step) })),
  };
}

/** Ends that leave no room between them are not heeded. */
const fixedEnds = (axis = {}) =>
  (axis.minimum ?? -Infinity) < (axis.maximum ?? Infinity) ? axis : {};

/** Values of zero and below lie on the bottom edge. */
export function logScale(lines, range, mostTicks) {
  const [least, most] = extremes(lines, range, 0) ?? [1, 10];
  const from = Math.floor(Math.log10(least)) - 0.25;
  const to = Math.max(Math.ceil(2 * Math.log10(most) + 0.1) / 2, from + 1.35);
  const powers = multiples(from, to, Math.ceil((to - from) / (mostTicks + 1)));
  return {
    at: (value) => (value <= 0 ? 0 : (Math.log10(value) - from) / (to - from)),
    ticks: powers.map((power) => ({
      value: 10 ** power,
      label: tickLabel(10 ** power, 10 ** power),
    })),
  };
}
