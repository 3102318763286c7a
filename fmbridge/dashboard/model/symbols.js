// The board's symbols and variables. A "row" is the API's {name, address, size, type, kind, ...}.

import { Emitter } from "./emitter.js";
import { oneAtATime } from "./time.js";

const RETRY_MS = 3000;
const MOST_TYPES_INDEXED = 1000;
const MOST_INDEXED = 200000;
const DEEPEST = 5;

export const isComposite = (row) => row.kind === "struct" || row.kind === "array";
export const contains = (a, b) =>
  a.address <= b.address && b.address + b.size <= a.address + a.size;
export const isWhole = (row) => row?.kind !== "float" && row?.kind !== "fraction";
/** `row` is as `describe` gives it. */
export const isNumberArray = (row) =>
  row.kind === "array" && Boolean(row.element) && !isComposite(row.element);

/** The same for a row that has not been described, judged by its type's name. */
export const looksLikeNumbers = (row) =>
  /^(float|double|u?(int|frac|q)[\d.]+)\[\d+\]$/.test(row.type);

/** The API gives 8-byte integers and non-finite floats as text, and an invalid value as null. */
export const toNumber = (value) => Number(value ?? NaN);

export function elementOf(array, index) {
  const { element } = array;
  const offset = Math.floor((index * array.size) / array.count);
  return { ...element, name: `${array.name}[${index}]`, address: element.address + offset };
}

/** Events: "change" when anything here changes; "loaded"; "variables" when only those have. */
export class Symbols extends Emitter {
  /** Defined variables and the fields of datasets. */
  variables = [];
  rows = [];
  sources = null;
  error = null;
  /** From 0 to 1 while the bridge reads the board's tables for this page. */
  progress = null;
  #elfRevision;
  #ready = false;
  #connection;
  #described = new Map();
  #index = null;

  constructor(connection) {
    super();
    this.#connection = connection;
    connection.on("visit", () => {
      this.#ready = false;
      this.#described.clear();
      this.reload();
    });
    connection.on("status", () => {
      if (this.ready && connection.board?.elf_revision !== this.#elfRevision) this.reload();
    });
  }

  /** Whether `rows` were listed in the present visit. */
  get ready() {
    return this.#ready;
  }

  reload = oneAtATime(async () => {
    const { visit } = this.#connection;
    this.error = null;
    this.emit("change");
    if (!visit) return;
    this.#elfRevision = this.#connection.board.elf_revision;
    try {
      const [, rows, variables, sources] = await this.#connection.onSide((socket) => {
        socket.onNotification = (_, [fraction]) => {
          this.progress = fraction;
          this.emit("change");
        };
        const methods = ["EnableSymbolProgress", "ListSymbols", "ListVariables", "GetSymbolSources"];
        const replies = Promise.all(methods.map((m) => socket.call(m)));
        return replies.finally(() => (this.progress = null));
      });
      if (visit !== this.#connection.visit) return;
      Object.assign(this, { rows, variables, sources });
      this.#ready = true;
      this.#described.clear();
      this.#index = null;
      this.emit("loaded");
    } catch (failure) {
      this.error = failure;
      setTimeout(() => this.error && this.reload(), RETRY_MS);
    }
    this.emit("change");
  });

  /** Another client may have declared a dataset or a variable since the last look. */
  async refreshVariables() {
    if (!this.ready) return;
    const variables = await this.#connection.call("ListVariables").catch(() => this.variables);
    if (JSON.stringify(variables) === JSON.stringify(this.variables)) return;
    this.variables = variables;
    this.#described.clear();
    this.#index = null;
    this.emit("variables");
    this.emit("change");
  }

  async describe(name) {
    if (!this.#described.has(name)) {
      this.#described.set(name, { ...(await this.#connection.call("DescribeSymbol", name)), name });
    }
    return this.#described.get(name);
  }

  /** Ask about the structures and arrays among `rows` in one round trip. */
  describeAhead(rows) {
    return Promise.allSettled(rows.filter(isComposite).map((row) => this.describe(row.name)));
  }

  /** Return up to `most` numbers and arrays of numbers that `name` is made of, in order. */
  async leaves(name, most) {
    const row = await this.describe(name);
    if (!isComposite(row) || isNumberArray(row)) return [row];
    const found = [];
    const count = row.members?.length ?? row.count;
    const length = Math.min(count, most);
    const parts = Array.from({ length }, (_, at) => row.members?.[at] ?? elementOf(row, at));
    await this.describeAhead(parts);
    for (const part of parts) {
      if (found.length >= most) break;
      found.push(
        ...(isComposite(part) ? await this.leaves(part.name, most - found.length) : [part]),
      );
    }
    return found;
  }

  /** Return the rows whose paths hold every word of `query`, closest matches first. */
  search(query) {
    const words = query.toLowerCase().split(/\s+/).filter(Boolean);
    if (!this.#index) this.#buildIndex();
    const ranks = [[], [], []];
    for (const { key, row } of this.#index) {
      if (!words.every((word) => key.includes(word))) continue;
      const isExact = key === words[0] || key.endsWith(`.${words[0]}`);
      ranks[isExact ? 0 : key.startsWith(words[0]) ? 1 : 2].push(row);
    }
    return ranks.flat();
  }

  /** Top-level names are there at once, and members follow. Each type is asked about once. */
  async #buildIndex() {
    const entry = (row) => ({ key: row.name.toLowerCase(), row });
    let level = [...this.variables, ...this.rows];
    const index = (this.#index = level.map(entry));
    const shapes = new Map();
    for (let depth = 0; depth < DEEPEST && level.length; depth++) {
      const next = [];
      for (const row of level.filter(isComposite)) {
        const type = shapeOf(row);
        if (!shapes.has(type) && shapes.size < MOST_TYPES_INDEXED) {
          shapes.set(type, await this.describe(row.name).catch(() => null));
          if (index !== this.#index) return;
        }
        if (index.length + next.length > MOST_INDEXED) break;
        next.push(...partsLike(shapes.get(type), row));
      }
      for (const row of next) index.push(entry(row));
      if (next.length) this.emit("change");
      level = next;
    }
  }
}

/** Rows of the same shape have the same members. */
function shapeOf({ name, type, kind, size }) {
  if (type.startsWith("(anonymous)")) return name;
  return kind === "array" ? type.replace(/\[\d+\]/, "[]") : `${type}/${size}`;
}

/** The members of `row`, from a described row of its shape. One element stands for an array. */
function partsLike(model, row) {
  if (!model || isNumberArray(model)) return [];
  return (model.members ?? (model.element ? [model.element] : [])).map((part) => ({
    ...part,
    name: row.name + part.name.slice(model.name.length),
    address: row.address + part.address - model.address,
    writable: row.writable && (part.writable || !model.writable),
  }));
}
