// The board's symbols and variables. A "row" is the API's {name, address, size, type, kind, ...}.

import { Emitter } from "./emitter.js";
import { oneAtATime } from "./time.js";

const RETRY_MS = 3000;
const MOST_TYPES_INDEXED = 1000;
const MOST_INDEXED = 200000;
const DEEPEST = 5;

export const isComposite = (row) => row.kind === "struct" || row.kind === "array";
/** `row` is as `describe` gives it. */
export const isNumberArray = (row) =>
  row.kind === "array" && Boolean(row.element) && !isComposite(row.element);

export function elementOf(array, index) {
  const { element } = array;
  const stride = array.size / array.count;
  return { ...element, name: `${array.name}[${index}]`, address: element.address + index * stride };
}

/** Events: "change" when anything here changes; "loaded" once in each visit. */
export class Symbols extends Emitter {
  /** Defined variables and the fields of datasets. */
  variables = [];
  rows = [];
  sources = null;
  error = null;
  /** The visit in which `rows` were listed. */
  #loadedIn = null;
  #connection;
  #described = new Map();
  #index = null;

  constructor(connection) {
    super();
    this.#connection = connection;
    connection.on("visit", () => {
      this.#loadedIn = null;
      this.reload();
    });
  }

  get ready() {
    return this.#loadedIn !== null;
  }

  reload = oneAtATime(async () => {
    const { visit } = this.#connection;
    this.error = null;
    this.emit("change");
    if (!visit) return;
    try {
      const [rows, variables, sources] = await this.#connection.onSide((socket) =>
        Promise.all(
          ["ListSymbols", "ListVariables", "GetSymbolSources"].map((m) => socket.call(m)),
        ),
      );
      if (visit !== this.#connection.visit) return;
      Object.assign(this, { rows, variables, sources });
      this.#loadedIn = visit;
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
    this.emit("change");
  }

  async describe(name) {
    if (!this.#described.has(name)) {
      this.#described.set(name, { ...(await this.#connection.call("DescribeSymbol", name)), name });
    }
    return this.#described.get(name);
  }

  /** Return up to `most` numbers and arrays of numbers that `name` is made of, in order. */
  async leaves(name, most) {
    const row = await this.describe(name);
    if (!isComposite(row) || isNumberArray(row)) return [row];
    const found = [];
    const count = row.members?.length ?? row.count;
    for (let index = 0; index < Math.min(count, most) && found.length < most; index++) {
      const part = row.members?.[index] ?? elementOf(row, index);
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
      const isWhole = key === words[0] || key.endsWith(`.${words[0]}`);
      ranks[isWhole ? 0 : key.startsWith(words[0]) ? 1 : 2].push(row);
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
        const type = `${row.type.replace(/\[\d+\]/, "[]")}/${row.kind === "struct" && row.size}`;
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

/** The members of `row`, from a described row of the same type. An array's first element stands for all. */
function partsLike(model, row) {
  if (!model || isNumberArray(model)) return [];
  return (model.members ?? (model.element ? [model.element] : [])).map((part) => ({
    ...part,
    name: row.name + part.name.slice(model.name.length),
    address: row.address + part.address - model.address,
    writable: row.writable && (part.writable || !model.writable),
  }));
}
