// How often the page may read something again and again, whatever period the user has chosen.

import { contains } from "./symbols.js";

/** An array takes about a third of a 115200 baud line at most. */
const ARRAY_BYTES_PER_MS = 4;
const SHORTEST_ARRAY_MS = 250;
/** An MCA-1K counts nothing during a transfer, so a block takes under a tenth of such a line. */
const MCA_BYTES_PER_SECOND = 1000;

const isMca = (board) => board?.protocol === "mca";

export const shortestPeriodMs = (board) => (isMca(board) ? 1000 : 0);

/** `row` is what is read, and `symbolRows` are all of the board's. */
export function shortestPeriodFor(row, board, symbolRows) {
  if (isMca(board)) {
    // It sends whole blocks only: one bin costs the whole histogram.
    const sizes = symbolRows.filter((other) => contains(other, row)).map((other) => other.size);
    return shortestPeriodMs(board) * Math.ceil(Math.max(row.size, ...sizes) / MCA_BYTES_PER_SECOND);
  }
  if (row.kind !== "array") return 0;
  return Math.max(SHORTEST_ARRAY_MS, Math.round(row.size / ARRAY_BYTES_PER_MS));
}
