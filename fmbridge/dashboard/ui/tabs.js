import { Emitter } from "../model/emitter.js";
import { selection } from "../model/selection.js";
import { byId } from "./dom.js";

/** A tablist whose choice is kept in the link under `key`. Event: "change". */
export class Tabs extends Emitter {
  current;
  #tabs;
  #key;

  constructor(list, key) {
    super();
    this.#key = key;
    this.#tabs = new Map([...list.children].map((tab) => [tab.getAttribute("aria-controls"), tab]));
    const names = [...this.#tabs.keys()];
    for (const [name, tab] of this.#tabs) tab.onclick = () => this.show(name);
    list.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step) return;
      this.show(names.at((names.indexOf(this.current) + step) % names.length));
      this.#tabs.get(this.current).focus();
    };
    this.show(selection.choice(key, names));
  }

  show(wanted) {
    this.current = wanted;
    for (const [name, tab] of this.#tabs) {
      tab.setAttribute("aria-selected", name === wanted);
      tab.tabIndex = name === wanted ? 0 : -1;
      byId(name).hidden = name !== wanted;
      for (const part of document.querySelectorAll(`[data-with="${name}"]`)) {
        part.hidden = name !== wanted;
      }
    }
    selection.set(this.#key, wanted, [...this.#tabs.keys()][0]);
    this.emit("change");
  }
}
