// Symbols as the lines of a tree, of which some are opened.

import { elementOf, isComposite } from "./symbols.js";

/** A longer array opens into ranges of elements first. */
const MOST_CHILDREN = 256;
const RANGE = 100;

/** A node is {key, label, row}, {key, label, group: rows}, or {key, label, array, from, to}. */
const nodeOf = (row, label = row.name) => ({ key: row.name, label, row });

export const canOpen = (node) => !node.row || isComposite(node.row);

/** For "a.b[1].c": "a", "a.b" and "a.b[1]", and the same with a dot, as a dataset's key has. */
const holdersOf = (name) =>
  [...name.matchAll(/[.[]/g)].flatMap(({ index }) =>
    [0, 1].map((more) => name.slice(0, index + more)),
  );

export class Outline {
  /** The children of the open nodes, by key. */
  #open = new Map();
  #symbols;

  constructor(symbols) {
    this.#symbols = symbols;
  }

  isOpen(node) {
    return this.#open.has(node.key);
  }

  async open(node) {
    this.#open.set(node.key, await this.#childrenOf(node));
  }

  /** After new symbols have come: open what was open, and the structures that hold `names`. */
  async reopen(names) {
    const wanted = new Set([...this.#open.keys(), ...names.flatMap(holdersOf)]);
    this.#open.clear();
    for (;;) {
      const nodes = this.lines("").filter((node) => canOpen(node) && wanted.delete(node.key));
      if (!nodes.length) return;
      await Promise.allSettled(nodes.map((node) => this.open(node)));
    }
  }

  close(node) {
    this.#open.delete(node.key);
  }

  /** Return the nodes in view, each with its `depth`, its `position` and the size of its set. */
  lines(query) {
    const lines = [];
    const walk = (nodes, depth) =>
      nodes.forEach((node, position) => {
        lines.push(Object.assign(node, { depth, position, siblings: nodes.length }));
        if (this.isOpen(node))
          walk(
            this.#open.get(node.key).map((child) => ({ ...child })),
            depth + 1,
          );
      });
    walk(query ? this.#symbols.search(query).map((row) => nodeOf(row)) : this.#roots(), 0);
    return lines;
  }

  /** Variables named `dataset.field` are gathered under their dataset. */
  #roots() {
    const roots = new Map();
    for (const row of this.#symbols.variables) {
      const [label, field] = row.name.split(".");
      const key = field ? `${label}.` : label;
      if (!roots.has(key)) roots.set(key, field ? { key, label, group: [] } : nodeOf(row));
      roots.get(key).group?.push(row);
    }
    const symbols = this.#symbols.rows.filter((row) => !roots.has(row.name));
    return [...roots.values(), ...symbols.map((row) => nodeOf(row))];
  }

  async #childrenOf(node) {
    if (node.group) return node.group.map((row) => nodeOf(row, row.name.slice(node.key.length)));
    if (node.array) return elements(node.array, node.from, node.to);
    const row = await this.#symbols.describe(node.row.name);
    return (
      row.members?.map((member) => nodeOf(member, member.member)) ?? elements(row, 0, row.count)
    );
  }
}

function elements(array, from, to) {
  let step = 1;
  while ((to - from) / step > MOST_CHILDREN) step *= RANGE;
  const nodes = [];
  for (let index = from; index < to; index += step) {
    const end = Math.min(index + step, to);
    const label = step === 1 ? `[${index}]` : `[${index} … ${end - 1}]`;
    const range = { key: array.name + label, label, array, from: index, to: end };
    nodes.push(step === 1 ? nodeOf(elementOf(array, index), label) : range);
  }
  return nodes;
}
