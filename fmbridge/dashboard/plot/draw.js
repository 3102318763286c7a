// Painting lanes of lines on a canvas.

import { dot, drawLine } from "./lines.js";
import { linearScale, logScale, multiples, roundStep } from "./scales.js";

const LEAST_LEFT = 56;
const RIGHT = 18;
const BOTTOM = 24;
const LEGEND = 26;
const PIXELS_PER_X_TICK = 90;
const PIXELS_PER_Y_TICK = 30;

const LABEL_HEIGHT = 14;
const STALE_ALPHA = 0.35;

/**
 * `scene` is {lanes: [[line]], range, xAxis, log, cursor, marker, band}; see `Plot`.
 * Returns the geometry: {left, width, tops}.
 */
export function draw(canvas, scene) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pen = prepare(canvas, width, height);
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  pen.font = `11px ${style.fontFamily}`;

  const pitch = (height - BOTTOM) / scene.lanes.length;
  const mostTicks = Math.max(2, Math.floor((pitch - LEGEND) / PIXELS_PER_Y_TICK));
  const scales = scene.lanes.map((lines) =>
    (scene.log ? logScale : linearScale)(lines, scene.range, mostTicks),
  );
  const labels = scales.flatMap(({ ticks }) => ticks.map((t) => pen.measureText(t.label).width));
  const left = Math.max(LEAST_LEFT, Math.ceil(Math.max(...labels) / 16) * 16 + 16);
  const [from, to] = scene.range;
  const across = width - left - RIGHT;
  const xAt = (x) => left + ((x - from) / (to - from)) * across;
  const xTicks = ticksAcross(scene, across);

  const tops = scene.lanes.map((lines, index) => {
    const box = { left, across, top: index * pitch + LEGEND, height: pitch - LEGEND };
    const yAt = (y) => box.top + (1 - scales[index].at(y)) * box.height;
    drawGrid(
      pen,
      colour,
      box,
      xTicks.map((tick) => xAt(tick.value)),
      scales[index].ticks,
      yAt,
    );
    const base = Math.min(Math.max(yAt(0), box.top), box.top + box.height);
    pen.save();
    pen.beginPath();
    pen.rect(left, box.top - 2, across + 1, box.height + 3);
    pen.clip();
    for (const line of lines) {
      pen.strokeStyle = pen.fillStyle = colour(`series-${line.colour}`);
      pen.globalAlpha = line.stale ? STALE_ALPHA : 1;
      drawLine(pen, line, scene.range, xAt, yAt, base);
      const point = scene.cursor?.indexIn(line) ?? -1;
      if (point >= 0) dot(pen, xAt(line.x[point]), yAt(line.y[point]), 3.5);
    }
    pen.globalAlpha = 1;
    drawMarks(pen, colour, scene, box, xAt);
    pen.restore();
    return index * pitch;
  });

  pen.fillStyle = colour("muted");
  pen.textAlign = "center";
  for (const { value, label } of xTicks) pen.fillText(label, xAt(value), height - BOTTOM / 2 + 1);
  return { left, width: across, tops };
}

function prepare(canvas, width, height) {
  const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return pen;
}

function ticksAcross({ range: [from, to], xAxis }, across) {
  const { origin = 0, leastStep = 0 } = xAxis;
  const count = Math.max(across / PIXELS_PER_X_TICK, 1);
  const step = Math.max(roundStep((to - from) / count), leastStep);
  return multiples(from - origin, to - origin, step).map((offset) => ({
    value: origin + offset,
    label: xAxis.tick(offset, step),
  }));
}

function drawGrid(pen, colour, { left, across, top, height }, columns, ticks, yAt) {
  pen.fillStyle = colour("grid");
  for (const x of columns) pen.fillRect(Math.round(x), top, 1, height);
  for (const { value } of ticks) pen.fillRect(left, Math.round(yAt(value)), across, 1);
  pen.fillStyle = colour("border-strong");
  pen.fillRect(left, Math.round(top + height), across + 1, 1);
  pen.fillStyle = colour("muted");
  pen.textAlign = "right";
  let below = Infinity;
  for (const { value, label } of ticks) {
    if (below - yAt(value) < LABEL_HEIGHT) continue;
    below = yAt(value);
    pen.fillText(label, left - 8, below);
  }
}

function drawMarks(pen, colour, { marker, cursor, band }, { top, height }, xAt) {
  if (marker !== null) {
    pen.fillStyle = colour("warning");
    for (let y = top; y < top + height; y += 8) pen.fillRect(Math.round(xAt(marker)), y, 1, 4);
  }
  pen.fillStyle = colour("muted");
  if (cursor) pen.fillRect(Math.round(xAt(cursor.x)), top, 1, height);
  if (band) {
    pen.fillStyle = colour("accent");
    pen.globalAlpha = 0.15;
    pen.fillRect(xAt(band[0]), top, xAt(band[1]) - xAt(band[0]), height);
  }
}
