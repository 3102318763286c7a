// What a variable's number means: its labels, limits and listed values.

/**
 * A variable as the API describes it. A project adds `show_as` and `decimals`.
 * @typedef {object} Row
 * @property {string} name
 * @property {string} kind
 * @property {number} size
 * @property {boolean} writable
 * @property {string} [note]
 * @property {string} [unit]
 * @property {number} [min]
 * @property {number} [max]
 * @property {Record<string, number | string>} [constants]
 * @property {Record<string, string>} [labels]
 * @property {Range[]} [label_ranges]
 * @property {string} [default_label]
 * @property {number[]} [choices]
 * @property {boolean} [only_choices]
 * @property {string} [show_as]
 * @property {number | null} [decimals]
 */
/** @typedef {{text: string, low: number, high: number, includes_low: boolean, includes_high: boolean}} Range */

/**
 * Return the word for a value, or "".
 * @param {unknown} value
 * @param {Row | null} [row]
 */
export function labelOf(value, row) {
  if (!row || value === null || Array.isArray(value)) return "";
  const number = Number(value);
  const label = labelled(row).find(([each]) => each === value || each === number);
  /** @param {Range} range */
  const covers = ({ low, high, includes_low, includes_high }) =>
    (includes_low ? number >= low : number > low) &&
    (includes_high ? number <= high : number < high);
  const text = label?.[1] ?? row.label_ranges?.find(covers)?.text;
  // Several values share the default label, so it does not stand alone.
  return text ?? (row.default_label ? `${row.default_label} (${value})` : "");
}

/**
 * Return the values to offer, as [value, label].
 * @param {Row} row
 * @returns {[number | string, string][]}
 */
export function choicesOf(row) {
  const labels = new Map(labelled(row));
  const isAllowed = (/** @type {number | string} */ value) =>
    !(Number(value) < (row.min ?? -Infinity) || Number(value) > (row.max ?? Infinity));
  const values = new Set([...(row.only_choices ? [] : labels.keys()), ...(row.choices ?? [])]);
  return [...values].filter(isAllowed).map((value) => [value, labels.get(value) ?? String(value)]);
}

/**
 * Say which values may be written, and in which unit.
 * @param {Row | null} row
 */
export function limitsOf(row) {
  const { min = null, max = null, unit = "" } = row ?? {};
  if (min === null && max === null) return unit && `In ${unit}`;
  const span =
    min === null ? `At most ${max}` : max === null ? `At least ${min}` : `${min} to ${max}`;
  return `${span} ${unit}`.trim();
}

/**
 * Of two labels for one value, the first counts.
 * @param {Row} row
 * @returns {[number | string, string][]}
 */
function labelled({ labels, constants }) {
  if (labels) {
    const pairs = Object.entries(labels).sort(([a], [b]) => Number(a) - Number(b));
    return pairs.map(([value, text]) => [Number(value), text]);
  }
  return Object.entries(constants ?? {}).map(([text, value]) => [value, text]);
}
