// Painting lanes of lines on a canvas.

import { dot, drawLine } from "./lines.js";
import { drawEvents } from "./past.js";
import { linearScale, logScale, multiples, roundStep } from "./scales.js";

const LEAST_LEFT = 56;
const RIGHT = 18;
const BOTTOM = 24;
const LEGEND = 26;
const TITLE = 16;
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
  const [scales, rightScales] = [false, true].map((right) =>
    scene.lanes.map((all) => {
      const lines = all.filter((line) => Boolean(line.right) === right);
      if (!lines.length) return null;
      const scale = (scene.log ? logScale : linearScale)(lines, scene.range, mostTicks);
      return { ...scale, title: lines[0].axis?.label };
    }),
  );
  const left = Math.max(LEAST_LEFT, margin(pen, scales));
  const [from, to] = scene.range;
  const across = width - left - Math.max(RIGHT, margin(pen, rightScales));
  const xAt = (x) => left + ((x - from) / (to - from)) * across;
  const xTicks = ticksAcross(scene, across);

  const tops = scene.lanes.map((lines, index) => {
    const box = { left, across, top: index * pitch + LEGEND, height: pitch - LEGEND };
    const [yAt, rightAt] = [scales, rightScales].map(
      (side) => (y) => box.top + (1 - side[index].at(y)) * box.height,
    );
    drawGrid(
      pen,
      colour,
      box,
      xTicks.map((tick) => xAt(tick.value)),
      scales[index].ticks,
      yAt,
    );
    pen.textAlign = "left";
    drawTicks(pen, rightScales[index]?.ticks ?? [], left + across + 8, rightAt);
    drawTitle(pen, scales[index].title, TITLE / 2 + 4, box);
    drawTitle(pen, rightScales[index]?.title, width - TITLE / 2 - 4, box);
    const base = Math.min(Math.max(yAt(0), box.top), box.top + box.height);
    pen.save();
    pen.beginPath();
    pen.rect(left, box.top - 2, across + 1, box.height + 3);
    pen.clip();
    for (const line of lines) {
      pen.strokeStyle = pen.fillStyle = colour(`series-${line.colour}`);
      pen.globalAlpha = line.stale ? STALE_ALPHA : 1;
      const heightOf = line.right ? rightAt : yAt;
      drawLine(pen, line, scene.range, xAt, heightOf, base);
      const point = scene.cursor?.indexIn(line) ?? -1;
      if (point >= 0) dot(pen, xAt(line.x[point]), heightOf(line.y[point]), 3.5);
    }
    pen.globalAlpha = 1;
    drawEvents(pen, colour, scene.events, box, xAt);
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

/** Return the room that the scales of one side need. */
function margin(pen, side) {
  const scales = side.filter(Boolean);
  const labels = scales.flatMap(({ ticks }) => ticks.map((t) => pen.measureText(t.label).width));
  const title = scales.some((scale) => scale.title) ? TITLE : 0;
  return Math.ceil(Math.max(0, ...labels) / 16) * 16 + 16 + title;
}

function drawTitle(pen, title, x, { top, height }) {
  if (!title) return;
  const fits = Math.floor((title.length * (height + LEGEND / 2)) / pen.measureText(title).width);
  pen.save();
  pen.translate(x, top + height / 2);
  pen.rotate(-Math.PI / 2);
  pen.textAlign = "center";
  pen.fillText(fits < title.length ? `${title.slice(0, Math.max(fits - 1, 0))}…` : title, 0, 0);
  pen.restore();
}

function ticksAcross({ range: [from, to], xAxis }, across) {
  const { origin = 0, leastStep = 0 } = xAxis;
  const count = Math.max(across / PIXELS_PER_X_TICK, 1);
  const usual = Math.max(roundStep((to - from) / count), leastStep);
  const step = xAxis.step?.((to - from) / count, usual) ?? usual;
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
  drawTicks(pen, ticks, left - 8, yAt);
}

function drawTicks(pen, ticks, x, yAt) {
  let below = Infinity;
  for (const { value, label } of ticks) {
    if (below - yAt(value) < LABEL_HEIGHT) continue;
    below = yAt(value);
    pen.fillText(label, x, below);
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
