import { eachFrame } from "../model/time.js";
import { el } from "./dom.js";

const SPARE_ROWS = 6;

/** A scrolling list of rows of equal height, of which only those in view are in the page. */
export class VirtualList {
  #count = 0;
  #viewport;
  #renderRow;
  #content = el("div", { class: "virtual", role: "none" });
  /** By index. A row that looks the same is kept, or a click on it would be lost. */
  #shown = new Map();

  constructor(viewport, renderRow) {
    this.#viewport = viewport;
    this.#renderRow = renderRow;
    viewport.append(this.#content);
    const repaint = eachFrame(() => this.paint());
    viewport.addEventListener("scroll", repaint, { passive: true });
    new ResizeObserver(repaint).observe(viewport);
  }

  get #rowHeight() {
    return parseFloat(getComputedStyle(this.#viewport).getPropertyValue("--row"));
  }

  get pageSize() {
    return Math.max(Math.floor(this.#viewport.clientHeight / this.#rowHeight), 1);
  }

  setCount(count) {
    this.#count = count;
    this.paint();
  }

  reveal(index) {
    const [viewport, height] = [this.#viewport, this.#rowHeight];
    const lowest = (index + 1) * height - viewport.clientHeight;
    viewport.scrollTop = Math.min(Math.max(viewport.scrollTop, lowest), index * height);
    this.paint();
  }

  paint() {
    const height = this.#rowHeight;
    this.#content.style.height = `${this.#count * height}px`;
    const first = Math.max(Math.floor(this.#viewport.scrollTop / height) - SPARE_ROWS, 0);
    const end = Math.min(first + this.pageSize + 2 * SPARE_ROWS, this.#count);
    const before = this.#shown;
    this.#shown = new Map();
    for (let index = first; index < end; index++) {
      const row = this.#renderRow(index);
      row.style.top = `${index * height}px`;
      this.#shown.set(index, before.get(index)?.isEqualNode(row) ? before.get(index) : row);
    }
    for (const [index, row] of before) if (this.#shown.get(index) !== row) row.remove();
    let next = this.#content.firstChild;
    for (const row of this.#shown.values()) {
      if (row === next) next = next.nextSibling;
      else this.#content.insertBefore(row, next);
    }
  }
}
