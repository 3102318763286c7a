// All markup is built here from elements and text nodes, so text from a board stays text.

const SVG = "http://www.w3.org/2000/svg";
/** A second click or Enter this soon after the first is a slip, not a second order. */
const SLIP_MS = 500;

export const byId = (id) => document.getElementById(id);

/** Attributes and children that are null or false are left out. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  const isGiven = (value) => value !== null && value !== undefined && value !== false;
  for (const [name, value] of Object.entries(attributes)) {
    if (isGiven(value)) element.setAttribute(name, value);
  }
  element.append(...children.filter(isGiven));
  return element;
}

/** Return the nodes for a message in which `backticks` mark code. */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? el("code", {}, part) : part));

export function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("class", `icon icon-${name}`);
  svg.setAttribute("aria-hidden", "true");
  const use = svg.appendChild(document.createElementNS(SVG, "use"));
  use.setAttribute("href", `#icon-${name}`);
  return svg;
}

export function iconButton(name, label, onclick) {
  const attributes = { type: "button", class: "square", title: label, "aria-label": label };
  return Object.assign(el("button", attributes, icon(name)), { onclick });
}

/** Leaves equal text alone, so that the user's selection of it lasts. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replace the children unless they would look the same, so that focus and selection last. */
export function setChildren(element, ...children) {
  const fresh = [...el("div", {}, ...children).childNodes];
  const same = (node, index) => node.isEqualNode(element.childNodes[index]);
  if (fresh.length !== element.childNodes.length || !fresh.every(same)) {
    element.replaceChildren(...fresh);
  }
}

/** `choices` are [value, label]. Keeps the choice if it is still there. */
export function setOptions(select, choices, wanted = select.value) {
  setChildren(select, ...choices.map(([value, label]) => el("option", { value }, label)));
  if (choices.some(([value]) => String(value) === String(wanted))) select.value = wanted;
}

/**
 * Run `work` when the form is submitted: once, however the click or the key bounces.
 * `openedAt` is the time of the click or key that brought the form up, which can bounce too.
 */
export function onSubmitOnce(form, work, { openedAt = -Infinity, slipMs = SLIP_MS } = {}) {
  let busy = false;
  let startedAt = openedAt;
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.repeat) event.preventDefault();
  });
  form.addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.closest("button")?.type === "submit")
      event.preventDefault();
  });
  form.addEventListener("input", () => (startedAt = -Infinity));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (busy || performance.now() - startedAt < slipMs) return;
    [busy, startedAt] = [true, performance.now()];
    form.setAttribute("aria-busy", "true");
    try {
      await work();
    } finally {
      busy = false;
      form.removeAttribute("aria-busy");
    }
  });
}
