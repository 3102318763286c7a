// The kinds of x axis.

import { formatDuration } from "../ui/format.js";
import { tickLabel } from "./scales.js";

export function timeAxis(origin = 0) {
  const tick = (seconds, step) => {
    const [unit, factor] = step >= 0.1 ? ["s", 1] : step >= 1e-4 ? ["ms", 1e3] : ["µs", 1e6];
    return seconds === 0 ? "0" : `${tickLabel(seconds * factor, step * factor)} ${unit}`;
  };
  return { origin, tick, read: (seconds) => `at ${formatDuration(seconds, 5)}` };
}

export const indexAxis = (word) => ({
  leastStep: 1,
  tick: (index) => String(index),
  read: (index) => `${word} ${index}`,
});
