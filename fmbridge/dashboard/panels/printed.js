// The text that the board prints between its replies, and the faults of its line.

import { oneAtATime } from "../model/time.js";
import { byId, setText } from "../ui/dom.js";
import { Transcript } from "../ui/transcript.js";

const PERIOD_MS = 250;
// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's colours mean nothing here
const COLOURS = /\x1b\[[0-9;]*m/g;
const FAULTS = { damaged_replies: "damaged", retries: "retries", stray_bytes: "stray bytes" };

/** @param {import("../model/connection.js").Connection} connection */
export function showPrinted(connection) {
  const panel = /** @type {HTMLElement} */ (byId("printed"));
  const transcript = new Transcript(byId("printed-output"));
  let position = 0;
  /** @type {unknown} */
  let refusedAt = null;

  const refresh = oneAtATime(async () => {
    // Each refusal is a line in the bridge's audit log, so ask again only after a change.
    const state = `${connection.phase}/${connection.online}/${connection.level}`;
    if (panel.hidden || state === refusedAt || (connection.online && !connection.canRead)) return;
    try {
      const excerpt = await connection.call("ReadConsole", position);
      if (excerpt.lost && position) transcript.add(`\n[${excerpt.lost} characters were lost]\n`);
      transcript.add(excerpt.text.replace(COLOURS, ""));
      [position, refusedAt] = [excerpt.position, null];
    } catch {
      refusedAt = state;
    }
  });
  setInterval(refresh, PERIOD_MS);
  byId("printed-clear")?.addEventListener("click", () => transcript.clear());
  connection.on("status", () => showFaults(connection.board));
}

/** @param {Record<string, number> | null} board */
function showFaults(board) {
  const counts = Object.entries(FAULTS)
    .filter(([key]) => board?.[key])
    .map(([key, name]) => `${name}: ${board?.[key]}`);
  const badge = /** @type {HTMLElement} */ (byId("line-faults"));
  badge.hidden = counts.length === 0;
  setText(badge, counts.join(", "));
}
