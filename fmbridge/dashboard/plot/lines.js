// Painting one line, at a cost that hardly grows with its points.

import { visible } from "./scales.js";

const WIDTH = 1.5;
const FILL_ALPHA = 0.14;
const PIXELS_PER_DOT = 12;

/** `xAt` and `yAt` turn values into pixels. A `filled` line is shaded down to the pixel `base`. */
export function drawLine(pen, line, range, xAt, yAt, base) {
  const [start, end] = visible(line, range);
  const forEachPoint = (visit) => {
    for (let index = start; index < end; index++) visit(xAt(line.x[index]), yAt(line.y[index]));
  };
  const spacing = line.unordered
    ? 1
    : (xAt(line.x[end - 1]) - xAt(line.x[start])) / (end - start - 1);
  const shade = new Path2D();
  if (spacing < 0.5) drawEnvelope(pen, forEachPoint, line.filled && shade, base);
  else drawPath(pen, forEachPoint, line, spacing, line.filled && shade, base);
  if (!(spacing < PIXELS_PER_DOT)) forEachPoint((x, y) => dot(pen, x, y, 2));
  if (line.unordered) dot(pen, xAt(line.x.at(-1)), yAt(line.y.at(-1)), 3.5);
  pen.globalAlpha *= FILL_ALPHA;
  pen.fill(shade);
  pen.globalAlpha /= FILL_ALPHA;
}

export function dot(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

/** A bar over the extremes of each column of pixels, so that no spike is lost. */
function drawEnvelope(pen, forEachPoint, shade, base) {
  let [column, least, most, last] = [NaN, NaN, NaN, NaN];
  const finish = () => {
    pen.fillRect(column, least - WIDTH / 2, 1, most - least + WIDTH);
    if (shade) shade.rect(column, least, 1, base - least);
  };
  forEachPoint((x, y) => {
    if (Number.isFinite(y)) {
      if (Math.floor(x) !== column) {
        finish();
        // Where samples were sparser, as before a change of period, the last value is held.
        if (x - column >= 2) pen.fillRect(column, last - WIDTH / 2, x - column, WIDTH);
        column = Math.floor(x);
        least = most = Number.isFinite(last) ? last : y;
      }
      least = Math.min(least, y);
      most = Math.max(most, y);
    }
    last = y;
  });
  finish();
}

/** Steps begin at a sample in time, and are centred on an element of an array. */
function drawPath(pen, forEachPoint, { stepped, filled }, spacing, shade, base) {
  let [lastX, lastY] = [NaN, NaN];
  pen.beginPath();
  forEachPoint((x, y) => {
    if (stepped && Number.isFinite(lastY)) {
      const edge = filled ? (lastX + x) / 2 : x;
      pen.lineTo(edge, lastY);
      pen.lineTo(edge, y);
    }
    if (Number.isFinite(lastY)) pen.lineTo(x, y);
    else pen.moveTo(x, y);
    if (shade && stepped) shade.rect(x - spacing / 2, y, spacing, base - y);
    [lastX, lastY] = [x, y];
  });
  pen.lineWidth = spacing < 1.2 ? 1 : WIDTH;
  pen.stroke();
}
