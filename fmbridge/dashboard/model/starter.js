// A first selection for a page that was opened without one: whatever is moving on the board.

import { lineTimeOf } from "./line-time.js";
import { selection } from "./selection.js";
import { contains, isComposite, isWhole, looksLikeNumbers } from "./symbols.js";
import { sleep } from "./time.js";
import { ANY_LANE, DEFAULT_PERIOD_MS, PERIODS_MS } from "./watch.js";

const MOST_SYMBOLS = 64;
const MOST_MEMBERS = 24;
const MOST_CANDIDATES = 64;
const MOST_WATCHED = 8;
const MOST_PLOTTED = 3;
/** The share of the line that a page may take without being asked to. */
const POLITE_SHARE = 0.25;
const LOOKS = 3;
const LOOK_MS = 120;
const LARGE_BYTES = 512;
const MOST_OFFERED = 3;
const NO_NUMBERS = ["pointer", "unknown"];

const parentOf = (name) => name.slice(0, name.lastIndexOf(".") + 1);
const byDepth = (a, b) => a.name.split(".").length - b.name.split(".").length;

export async function startWatching(connection, symbols, watch) {
  if (selection.has("watch")) return;
  const entries = await chooseStarters(connection, symbols);
  if (!entries.length) return;
  const periodMs = await politePeriod(connection, entries);
  if (selection.has("watch")) return; // the user was quicker
  if (!selection.has("period")) watch.setPeriod(periodMs);
  watch.addAll(entries);
}

/** Return entries for `Watch.addAll`. It reads only what the firmware is known to have. */
async function chooseStarters(connection, symbols) {
  const { elf } = symbols.sources;
  if (elf && elf.match !== "yes") return [];
  // Any other address may be a register that reacts to being read.
  const isPlain = (row) =>
    connection.board.plain_memory.some(([address, size]) => contains({ address, size }, row));
  const plain = symbols.rows.filter((row) => row.size && isPlain(row));

  const candidates = await numbersIn(symbols, plain.slice(0, MOST_SYMBOLS));
  return candidates.length ? choose(await observe(connection, candidates)) : [];
}

/**
 * Return large arrays that only the firmware writes, such as a spectrum. They are offered and not
 * read unasked: that takes much of a line, and an instrument may empty what has been read.
 */
export function arraysToOffer(symbols) {
  const isOutput = (row) => row.size >= LARGE_BYTES && !row.writable && looksLikeNumbers(row);
  const outputs = symbols.rows.filter(isOutput).slice(0, MOST_SYMBOLS);
  // Of several names for the same memory take the narrowest, which leaves out any header.
  const isBetter = (a, b) => contains(b, a) && (a.size < b.size || a.name.length < b.name.length);
  return outputs
    .filter((row) => !outputs.some((other) => isBetter(other, row)))
    .slice(0, MOST_OFFERED);
}

/** Return a period at which reading these entries leaves most of the line to others. */
async function politePeriod(connection, entries) {
  const names = entries.map((entry) => entry.name);
  const lineMs = await lineTimeOf(connection, "ReadMultipleVariables", names);
  const least = Math.max(lineMs / POLITE_SHARE, DEFAULT_PERIOD_MS);
  return PERIODS_MS.find((period) => period >= least) ?? PERIODS_MS.at(-1);
}

async function numbersIn(symbols, rows) {
  const found = [];
  await symbols.describeAhead(rows.filter((row) => row.kind === "struct"));
  for (const row of rows) {
    if (found.length >= MOST_CANDIDATES) break;
    const leaves = row.kind === "struct" ? await symbols.leaves(row.name, MOST_MEMBERS) : [row];
    found.push(...leaves.filter((leaf) => !isComposite(leaf) && !NO_NUMBERS.includes(leaf.kind)));
  }
  return found.slice(0, MOST_CANDIDATES);
}

/** Return the rows that could be read, each with whether it is `moving`. */
async function observe(connection, rows) {
  const names = rows.map((row) => row.name);
  const look = async (_, index) => {
    await sleep(index * LOOK_MS);
    return connection.call("ReadMultipleVariables", names);
  };
  const looks = await Promise.all(Array.from({ length: LOOKS }, look));
  return rows.flatMap((row, index) => {
    const seen = looks.map((look) => look[index]);
    if (!seen.every((each) => each.status)) return [];
    const moving = seen.some((each) => each.value !== seen[0].value);
    return [{ ...row, moving }];
  });
}

/** The first thing that moves leads. Its neighbours, such as its set-point, come with it. */
function choose(rows) {
  const moving = rows.filter((row) => row.moving);
  // A whole number that moves is most often a counter, which makes a dull plot.
  const lead = moving.find((row) => !isWhole(row)) ?? moving[0];
  if (!lead) return rows.slice(0, MOST_WATCHED).map(({ name }) => ({ name, lane: 0 }));
  const parent = parentOf(lead.name);
  const neighbours = rows.filter((row) => parent && parentOf(row.name) === parent);
  const first = Math.max(neighbours.indexOf(lead) - 1, 0);
  const chosen = [...new Set([...neighbours.slice(first), lead, ...moving.sort(byDepth)])].slice(
    0,
    MOST_WATCHED,
  );
  const lines = chosen.filter((row) => row.kind === lead.kind).slice(0, MOST_PLOTTED);
  return chosen.map((row) => ({ name: row.name, lane: lines.includes(row) ? ANY_LANE : 0 }));
}
