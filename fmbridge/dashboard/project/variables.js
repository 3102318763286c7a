// The project's variables, as the running firmware resolves them.

import { Emitter } from "../model/emitter.js";
import { oneAtATime } from "../model/time.js";

/** @import { Connection } from "../model/connection.js" */
/** @import { RpcSocket } from "../model/rpc.js" */
/** @import { Symbols } from "../model/symbols.js" */
/** @import { Row } from "../ui/units.js" */
/** @import { Variable } from "./types.js" */

const RETRY_MS = 3000;

/** Event: "change", after which a name may mean something else. */
export class Variables extends Emitter {
  /** @type {Map<string, Variable>} */
  #defined = new Map();
  /** @type {Map<string, Row & {error?: {message: string}}> | null} */
  #rows = null;
  #listing = "";
  #connection;

  /**
   * @param {Connection} connection
   * @param {Symbols} symbols
   */
  constructor(connection, symbols) {
    super();
    this.#connection = connection;
    connection.on("visit", () => this.#forget());
    symbols.on("loaded", this.#list);
  }

  /** @param {Variable[]} variables */
  define(variables) {
    this.#defined = new Map(variables.map((variable) => [variable.key, variable]));
    this.#forget();
  }

  /** @param {string} key */
  definition(key) {
    return this.#defined.get(key);
  }

  /**
   * Null if the variable cannot be used, or if that is not known yet.
   * @param {string} key
   * @returns {Row | null}
   */
  row(key) {
    const row = this.#rows?.get(key);
    if (!row || row.error) return null;
    const { show_as, decimals } = this.definition(key) ?? {};
    return { ...row, show_as, decimals };
  }

  /** @param {string} key */
  problem(key) {
    if (!this.#rows) return "";
    const row = this.#rows.get(key);
    return row ? (row.error?.message ?? "") : "The bridge has no such variable.";
  }

  #forget() {
    this.#rows = null;
    this.#listing = "";
    this.emit("change");
    this.#list();
  }

  // Not taken from `Symbols`, which has nothing while the project's ELF file is missing.
  #list = oneAtATime(async () => {
    const [visit, defined] = [this.#connection.visit, this.#defined];
    if (!visit || !defined.size) return;
    /** @type {Row[] | null} */
    const rows = await this.#connection
      .onSide((/** @type {RpcSocket} */ socket) => socket.call("ListVariables"))
      .catch(() => null);
    if (!rows) return void setTimeout(this.#list, RETRY_MS);
    const listing = JSON.stringify(rows);
    const isCurrent = visit === this.#connection.visit && defined === this.#defined;
    if (!isCurrent || listing === this.#listing) return;
    this.#listing = listing;
    this.#rows = new Map(rows.map((row) => [row.name, row]));
    this.emit("change");
  });
}
