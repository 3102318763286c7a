// The project's tree of blocks and graphs.

import { el, icon } from "../ui/dom.js";

/** @import { Block, Item, Project } from "./types.js" */
/**
 * `id` is what a link holds. `block` has the watch list that goes with the item, and `holders` are
 * the blocks above it.
 * @typedef {{id: string, item: Item, block: Block, holders: Block[]}} Entry
 */

/** A scope that is faster takes much of the line, so it is not opened unasked. */
const POLITE_PERIOD_S = 0.02;

/**
 * Return the whole tree, from the top down.
 * @param {Project} project
 */
export function entriesOf({ tree }) {
  /** @type {Entry[]} */
  const entries = [];
  /** @type {Map<string, number>} */
  const uses = new Map();
  /** @type {(item: Item, holders: Block[]) => void} */
  const add = (item, holders) => {
    const use = (uses.get(item.path) ?? 0) + 1;
    uses.set(item.path, use);
    const id = `${use > 1 ? use : ""}/${item.path}`;
    const block = item.kind === "block" ? item : holders[holders.length - 1];
    entries.push({ id, item, block, holders });
    if (item.kind === "block") for (const child of item.children) add(child, [...holders, item]);
  };
  add(tree, []);
  return entries;
}

/**
 * Return what a page shows when its link does not say.
 * @param {Entry[]} entries
 */
export function firstOf(entries) {
  const watched = entries.find(({ block }) => block.watch.length) ?? entries[0];
  /** @param {Entry} entry */
  const suits = ({ item, block }) =>
    block === watched.block && item.kind === "scope" && item.period_s >= POLITE_PERIOD_S;
  return entries.find(suits) ?? watched;
}

/** @param {Entry} entry */
export const nameOf = ({ item }) => item.name || "(no name)";

/**
 * Return the lines of the tree. Only the blocks on the way to `current` are open.
 * @param {Entry[]} entries
 * @param {Entry} current
 */
export function treeLines(entries, current) {
  const open = [...current.holders, current.block];
  return entries
    .filter(({ holders }) => holders.every((block) => open.includes(block)))
    .map((entry) => {
      const { id, item, holders } = entry;
      const opens = item.kind === "block" && holders.length > 0 && item.children.length > 0;
      const button = el(
        "button",
        {
          value: id,
          title: nameOf(entry),
          "aria-label": nameOf(entry),
          "aria-current": entry === current && "true",
          "aria-expanded": opens && String(open.includes(item)),
        },
        el("span", { class: "twist" }, opens && icon("chevron")),
        el("span", { class: "label" }, nameOf(entry)),
        el("span", { class: "kind" }, kindOf(item)),
      );
      button.style.setProperty("--depth", Math.max(holders.length - 1, 0));
      return el("li", { class: holders.length ? null : "root" }, button);
    });
}

/** @param {Item} item */
function kindOf(item) {
  if (item.kind === "block") return item.watch.length ? "list" : "";
  return item.kind === "scope" && item.x_variable ? "X-Y" : item.kind;
}
