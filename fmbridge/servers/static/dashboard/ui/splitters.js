// The gaps between panels can be dragged. Each sets the CSS variable that its `data-sets` names.

const KEY_STEP = 24;
const LEAST = 160;

export function attachSplitter(handle) {
  const upright = handle.getAttribute("aria-orientation") === "vertical";
  const [start, size, pointer] = upright
    ? ["left", "width", "clientX"]
    : ["top", "height", "clientY"];
  const panel = () => handle.previousElementSibling.getBoundingClientRect();
  const { parentElement: parent } = handle;
  const resize = (pixels) => {
    const whole = parent.getBoundingClientRect()[size];
    const share = (100 * Math.min(Math.max(pixels, LEAST), whole - LEAST)) / whole;
    parent.style.setProperty(handle.dataset.sets, `${share}%`);
    handle.setAttribute("aria-valuenow", Math.round(share));
  };
  handle.onpointerdown = (event) => handle.setPointerCapture(event.pointerId);
  handle.onpointermove = (event) => {
    if (handle.hasPointerCapture(event.pointerId)) resize(event[pointer] - panel()[start]);
  };
  handle.ondblclick = () => parent.style.removeProperty(handle.dataset.sets);
  handle.onkeydown = (event) => {
    const way = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (way) resize(panel()[size] + way * KEY_STEP);
  };
}
