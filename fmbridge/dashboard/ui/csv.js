import { el } from "./dom.js";

const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/;
/** A spreadsheet would take text that starts so for a formula. */
const FORMULA = /^\s*[=+\-@]|^[\t\r]/;

function cell(value) {
  const text = String(value ?? "");
  if (NUMBER.test(text)) return text;
  const safe = FORMULA.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

export function saveCsv({ title, header, rows }) {
  const text = [header, ...rows].map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // without it, Excel does not assume UTF-8
  const href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
  const now = new Date().toLocaleString("sv").replace(/\D+/g, "-");
  el("a", { href, download: `${title.replace(/[^\w.-]+/g, "_")}-${now}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
