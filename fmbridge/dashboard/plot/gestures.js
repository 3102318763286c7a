// What mouse, finger and keyboard do to a plot.

export const ZOOM_STEP = 0.6;
const LEAST_DRAG_PIXELS = 8;

export function attachGestures(canvas, plot) {
  /** By pointer id: {start, last}, in pixels. */
  const pressed = new Map();
  const fraction = (x) => plot.fractionAt(x);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, { start: event.clientX, last: event.clientX });
    plot.setCursor(fraction(event.clientX));
  });

  canvas.addEventListener("pointermove", (event) => {
    const own = pressed.get(event.pointerId);
    const other = [...pressed.values()].find((each) => each !== own);
    const x = event.clientX;
    if (own && other) pinch(plot, fraction(other.last), fraction(own.last), fraction(x));
    else if (own && event.shiftKey) plot.pan(fraction(own.last) - fraction(x));
    else if (own && event.pointerType === "mouse" && Math.abs(x - own.start) > LEAST_DRAG_PIXELS) {
      plot.onLeaveHome();
      plot.band = [own.start, x].map((end) => plot.xAt(fraction(end))).sort((a, b) => a - b);
    }
    if (own) own.last = x;
    plot.setCursor(fraction(x));
  });

  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => {
      pressed.delete(event.pointerId);
      if (plot.band) plot.show(...plot.band);
      plot.band = null;
    });
  }

  canvas.addEventListener("pointerleave", (e) => e.pointerType === "mouse" && plot.setCursor(null));
  canvas.addEventListener("blur", () => plot.setCursor(null));
  canvas.addEventListener("dblclick", () => plot.resetZoom());

  canvas.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const { deltaX, deltaY } = event;
      if (Math.abs(deltaX) > Math.abs(deltaY)) plot.pan(deltaX / canvas.clientWidth);
      else plot.zoom(Math.exp(Math.min(Math.max(deltaY, -150), 150) / 400));
    },
    { passive: false },
  );

  canvas.addEventListener("keydown", (event) => {
    const move = (way) => (event.shiftKey ? plot.pan(way / 5) : plot.stepCursor(way));
    const action = {
      ArrowLeft: () => move(-1),
      ArrowRight: () => move(1),
      PageUp: () => plot.stepCursor(-25),
      PageDown: () => plot.stepCursor(25),
      "+": () => plot.zoom(ZOOM_STEP),
      "=": () => plot.zoom(ZOOM_STEP),
      "-": () => plot.zoom(1 / ZOOM_STEP),
      0: () => plot.resetZoom(),
      Escape: () => plot.setCursor(null),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

/** Keep what lies under each finger under it, while one moves from `before` to `after`. */
function pinch(plot, still, before, after) {
  const width = (plot.xAt(before) - plot.xAt(still)) / (after - still);
  const from = plot.xAt(still) - still * width;
  if (width > 0 && Number.isFinite(width)) plot.show(from, from + width);
}
