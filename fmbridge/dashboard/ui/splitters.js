// The gaps between panels can be dragged. Each sets the CSS variable that its `data-sets` names.

const KEY_STEP = 24;
const LEAST = 160;

/** What a percentage in the element's grid is a share of. */
function contentSize(element, size) {
  const style = getComputedStyle(element);
  const sides = size === "width" ? ["Left", "Right"] : ["Top", "Bottom"];
  const whole = element.getBoundingClientRect()[size];
  return sides.reduce((rest, side) => rest - parseFloat(style[`padding${side}`]), whole);
}

export function attachSplitter(handle) {
  const upright = handle.getAttribute("aria-orientation") === "vertical";
  const [size, pointer] = upright ? ["width", "clientX"] : ["height", "clientY"];
  const panel = () => handle.previousElementSibling.getBoundingClientRect();
  const { parentElement: parent } = handle;
  const resize = (pixels) => {
    const whole = contentSize(parent, size);
    const share = (100 * Math.min(Math.max(pixels, LEAST), whole - LEAST)) / whole;
    parent.style.setProperty(handle.dataset.sets, `${share}%`);
    handle.setAttribute("aria-valuenow", Math.round(share));
  };
  let origin = 0;
  handle.onpointerdown = (event) => {
    origin = event[pointer] - panel()[size];
    handle.setPointerCapture(event.pointerId);
  };
  handle.onpointermove = (event) => {
    if (handle.hasPointerCapture(event.pointerId)) resize(event[pointer] - origin);
  };
  handle.ondblclick = () => parent.style.removeProperty(handle.dataset.sets);
  handle.onkeydown = (event) => {
    const way = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (way) resize(panel()[size] + way * KEY_STEP);
  };
}
