// A first selection for a page that was opened without one: whatever is moving on the board.

import { isComposite } from "./symbols.js";
import { sleep } from "./time.js";
import { ANY_LANE } from "./watch.js";

/** From here on an address may be a register that reacts to being read. */
const REGISTERS = 0x40000000;
const MOST_SYMBOLS = 64;
const MOST_MEMBERS = 24;
const MOST_CANDIDATES = 64;
const MOST_WATCHED = 8;
const MOST_PLOTTED = 3;
const LOOKS = 3;
const LOOK_MS = 120;
const LARGE_BYTES = 512;
const MOST_OFFERED = 3;

const parentOf = (name) => name.slice(0, name.lastIndexOf(".") + 1);
const isReal = (row) => row.kind === "float" || row.kind === "fraction";

const isLarge = (row) => row.kind === "array" && row.size >= LARGE_BYTES;
const overlap = (a, b) => a.address < b.address + b.size && b.address < a.address + a.size;

/** Return entries for `Watch.addAll`. It reads only what the firmware is known to have. */
export async function chooseStarters(connection, symbols) {
  const { elf } = symbols.sources;
  if (elf && elf.match !== "yes") return [];
  const plain = symbols.rows.filter((row) => row.size && row.address + row.size <= REGISTERS);
  const large = symbols.rows.filter(isLarge);
  const small = plain.slice(0, MOST_SYMBOLS).filter((row) => !large.some((a) => overlap(a, row)));
  const candidates = await numbersIn(symbols, small);
  return candidates.length ? choose(await observe(connection, candidates)) : [];
}

/**
 * Return large arrays that only the firmware writes, such as a spectrum. They are offered and not
 * read unasked: that takes much of a line, and an instrument may empty what has been read.
 */
export function arraysToOffer(symbols) {
  const isOutput = (row) =>
    isLarge(row) && !row.writable && /^(u?int(16|32)|float)\[\d+\]$/.test(row.type);
  return symbols.rows
    .filter(isOutput)
    .sort((a, b) => b.size - a.size)
    .slice(0, MOST_OFFERED);
}

async function numbersIn(symbols, rows) {
  const found = [];
  for (const row of rows) {
    if (found.length >= MOST_CANDIDATES) break;
    const leaves = row.kind === "struct" ? await symbols.leaves(row.name, MOST_MEMBERS) : [row];
    found.push(...leaves.filter((leaf) => !isComposite(leaf) && leaf.kind !== "pointer"));
  }
  return found.slice(0, MOST_CANDIDATES);
}

/** Return the rows that could be read, each with its last `value` and whether it is `moving`. */
async function observe(connection, rows) {
  const names = rows.map((row) => row.name);
  const looks = [];
  while (looks.length < LOOKS) {
    if (looks.length) await sleep(LOOK_MS);
    looks.push(await connection.call("ReadMultipleVariables", names));
  }
  return rows.flatMap((row, index) => {
    const seen = looks.map((look) => look[index]);
    if (!seen.every((each) => each.status)) return [];
    const moving = seen.some((each) => each.value !== seen[0].value);
    return [{ ...row, moving, value: Number(seen.at(-1).value) }];
  });
}

function choose(rows) {
  const moving = rows.filter((row) => row.moving);
  // A whole number that moves is most often a counter, which makes a dull plot.
  const plotted = moving.filter((row) => row.kind === "float").concat(moving.filter(isReal));
  const lead = plotted[0] ?? moving[0];
  const isNeighbour = (row) =>
    lead && parentOf(lead.name) && parentOf(row.name) === parentOf(lead.name);
  const rank = (row) => (isNeighbour(row) ? 0 : row.moving ? 1 + row.name.split(".").length : 99);
  const chosen = [...rows].sort((a, b) => rank(a) - rank(b)).slice(0, MOST_WATCHED);
  const lines = [...new Set([...plotted, ...moving])].filter((row) => chosen.includes(row));
  lines.length = Math.min(lines.length, MOST_PLOTTED);
  // A still value that a moving neighbour stays close to is likely to be its set-point.
  const isTarget = (row) =>
    row.writable &&
    isNeighbour(row) &&
    lines.some((line) => Math.abs(line.value - row.value) < 0.1 * Math.abs(row.value));
  const isShown = (row) => lines.includes(row) || (!row.moving && isReal(row) && isTarget(row));
  return chosen.map((row) => ({ name: row.name, lane: isShown(row) ? ANY_LANE : 0 }));
}
