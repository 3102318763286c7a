const MOST_CHARACTERS = 100000;
const MOST_PIECES = 4000;

/** A bounded log, which follows its end unless the user has scrolled up. */
export class Transcript {
  #element;
  #length = 0;

  constructor(element) {
    this.#element = element;
  }

  /** `piece` is text or an element. */
  add(piece) {
    if (!piece) return;
    const element = this.#element;
    const atEnd = element.scrollHeight - element.scrollTop - element.clientHeight < 40;
    element.append(piece);
    this.#length += element.lastChild.textContent.length;
    while (
      element.firstChild &&
      (this.#length > MOST_CHARACTERS || element.childNodes.length > MOST_PIECES)
    ) {
      this.#length -= element.firstChild.textContent.length;
      element.firstChild.remove();
    }
    if (atEnd) element.scrollTop = element.scrollHeight;
  }

  clear() {
    this.#element.replaceChildren();
    this.#length = 0;
  }
}
