// Keeps some of the project's variables current. One that fails costs only itself.

import { Emitter } from "../model/emitter.js";
import { shortestPeriodMs } from "../model/pace.js";
import { oneAtATime } from "../model/time.js";

/** @import { Connection } from "../model/connection.js" */
/** @import { RpcSocket } from "../model/rpc.js" */
/** @import { Row } from "../ui/units.js" */
/** @import { Variables } from "./variables.js" */
/** @typedef {{time: number, values: unknown[], errors?: Record<number, Error>, gap?: number}} Sample */

/** The period of a variable that is read only when it comes into view. */
export const ONCE = Infinity;
const MOST_NAMES = 256;
const STALE_MS = 2500;
const RETRY_MS = 3000;

export class Reading {
  /** @type {Row | null} */
  row = null;
  /** @type {unknown} */
  value = null;
  problem = "";
  receivedAt = -Infinity;

  /**
   * @param {string} name
   * @param {number} periodMs
   */
  constructor(name, periodMs) {
    this.name = name;
    this.periodMs = periodMs;
  }

  get fresh() {
    return !this.problem && performance.now() - this.receivedAt < STALE_MS + 2 * this.periodMs;
  }

  /**
   * @param {unknown} value
   * @param {Error} [error]
   */
  take(value, error) {
    this.problem = error?.message ?? "";
    if (!error) [this.value, this.receivedAt] = [value, performance.now()];
  }
}

/** Event: "samples", with the readings that they are of. */
export class Readings extends Emitter {
  /** @type {Reading[]} */
  items = [];
  /** @type {Map<number, Reading[]>} */
  #subscriptions = new Map();
  /** @type {RpcSocket | null} */
  #socket = null;
  /** Those that could not be read at first, such as behind a pointer that is still null. */
  #failing = /** @type {Reading[]} */ ([]);
  /** Grows whenever replies that are on their way lose their worth. */
  #round = 0;
  #connection;
  #variables;

  /**
   * @param {Connection} connection
   * @param {Variables} variables
   */
  constructor(connection, variables) {
    super();
    this.#connection = connection;
    this.#variables = variables;
    connection.on("OnSamples", (/** @type {number} */ id, /** @type {Sample[]} */ samples) => {
      const items = this.#subscriptions.get(id);
      if (!items) return;
      for (const { values, errors } of samples) {
        for (const [index, item] of items.entries()) item.take(values[index], errors?.[index]);
      }
      this.emit("samples", items, samples);
    });
    variables.on("change", () => this.follow(this.items));
    setInterval(this.#retry, RETRY_MS);
  }

  /** @param {Reading[]} items */
  follow(items) {
    for (const id of this.#subscriptions.keys()) this.#unsubscribe(id);
    this.#subscriptions.clear();
    this.#round += 1;
    this.#failing = [];
    this.#socket = this.#connection.socket;
    this.items = items;
    for (const item of items) {
      item.row = this.#variables.row(item.name);
      item.problem = this.#variables.problem(item.name);
      item.receivedAt = -Infinity;
    }
    this.#start(items.filter((item) => item.row));
  }

  /**
   * Read now. Returns false if the list has changed meanwhile.
   * @param {Reading[]} items
   */
  async read(items) {
    const round = this.#round;
    for (const part of inParts(items)) {
      const results = await this.#connection
        .call("ReadMultipleVariables", namesOf(part))
        .catch((/** @type {Error} */ error) => part.map(() => ({ error })));
      if (round !== this.#round) return false;
      for (const [index, item] of part.entries()) {
        const { status, value, error } = results[index];
        item.take(value, status ? undefined : error);
      }
    }
    return true;
  }

  /**
   * One bad name would fail a whole subscription, so a read sorts them out first.
   * @param {Reading[]} items
   */
  async #start(items) {
    const round = this.#round;
    if (!items.length || !(await this.read(items))) return;
    this.#failing.push(...items.filter((item) => item.problem));
    const repeated = items.filter((item) => !item.problem && item.periodMs !== ONCE);
    for (const periodMs of new Set(repeated.map((item) => item.periodMs))) {
      for (const part of inParts(repeated.filter((item) => item.periodMs === periodMs))) {
        if (round === this.#round) await this.#subscribe(part, periodMs);
      }
    }
  }

  /**
   * @param {Reading[]} items
   * @param {number} periodMs
   */
  async #subscribe(items, periodMs) {
    const [round, socket] = [this.#round, this.#socket];
    const period = Math.max(periodMs, shortestPeriodMs(this.#connection.board));
    try {
      const id = await this.#connection.call("Subscribe", namesOf(items), period);
      if (round === this.#round) this.#subscriptions.set(id, items);
      else this.#unsubscribe(id, socket);
    } catch (failure) {
      if (round !== this.#round) return;
      for (const item of items) item.take(null, /** @type {Error} */ (failure));
      this.#failing.push(...items);
    }
  }

  /** @param {number} id */
  #unsubscribe(id, socket = this.#socket) {
    socket?.call("Unsubscribe", id).catch(() => {}); // if the socket has gone, so has this
  }

  /** All start afresh when one recovers, so that an X-Y graph gets its pairs from one sample. */
  #retry = oneAtATime(async () => {
    const failing = this.#failing;
    if (!failing.length || !(await this.read(failing))) return;
    if (failing.some((item) => !item.problem)) this.follow(this.items);
  });
}

/** @param {Reading[]} items */
const namesOf = (items) => items.map((item) => item.name);

/** @param {Reading[]} items */
const inParts = (items) =>
  Array.from({ length: Math.ceil(items.length / MOST_NAMES) }, (_, part) =>
    items.slice(part * MOST_NAMES, (part + 1) * MOST_NAMES),
  );
