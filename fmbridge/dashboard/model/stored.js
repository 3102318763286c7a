// What the bridge's history holds: its series, its latest events and its captures.

import { Emitter } from "./emitter.js";
import { oneAtATime } from "./time.js";

const REFRESH_MS = 2000;
const MOST_LISTED = 200;

/**
 * @typedef {{name: string, type: string, unit: string, form: string}} Series
 * @typedef {{time: number, kind: string, text: string, user: ?string, client: ?string}} Happening
 * @typedef {{id: number, time: number, name: string, points: number, series: Series[]}} Capture
 * @typedef {{enabled: boolean, now: number, first: ?number, fault: ?string, series: Series[]}} Info
 */

/** It works while the board is offline too. Event: "change". */
export class Stored extends Emitter {
  /** @type {?Info} */
  info = null;
  /** Why there is no `info`. */
  problem = "";
  /** @type {Happening[]} */
  events = [];
  /** @type {Capture[]} */
  captures = [];
  #givenUpAt = "";

  /** @param {import("./connection.js").Connection} connection */
  constructor(connection) {
    super();
    this.connection = connection;
    const refresh = oneAtATime(() => this.#refresh());
    connection.on("visit", refresh);
    setInterval(refresh, REFRESH_MS);
  }

  async #refresh() {
    const { connection } = this;
    // Each refusal is a line in the bridge's audit log, so ask again only after a change.
    const state = `${connection.phase}/${connection.online}/${connection.level}`;
    if (connection.phase !== "connected") this.#givenUpAt = "";
    if (connection.phase !== "connected" || state === this.#givenUpAt || document.hidden) return;
    try {
      if (connection.online && !connection.canRead) throw new Error("Log in to see the history.");
      const info = await connection.call("DescribeHistory");
      if (!info.enabled) throw new Error("This board has no [history] in the bridge's settings.");
      const { events } = await connection.call("ListHistoryEvents", null, null, MOST_LISTED, true);
      const captures = await connection.call("ListCaptures", null, null, MOST_LISTED);
      Object.assign(this, { info, events, captures, problem: "" });
      this.#givenUpAt = "";
    } catch (caught) {
      const failure = /** @type {Error & {kind?: string}} */ (caught);
      Object.assign(this, { info: null, events: [], captures: [], problem: failure.message });
      if (failure.kind !== "storage") this.#givenUpAt = state;
    }
    this.emit("change");
  }
}

/** @param {Happening} event */
export function describeEvent({ text, user, client }) {
  const who = user ?? client;
  return who ? `${text} (${who})` : text;
}
