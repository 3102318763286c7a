// The stored values around the range that one plot shows.

import { lowerBound } from "../plot/scales.js";
import { oneAtATime } from "./time.js";

const MOST_POINTS = 2000;
const MOST_POINTS_IN_ALL = 48000;

/**
 * @typedef {[number, number]} Range
 * @typedef {{times: number[], values: number[]}} Points
 * @typedef {{since: number, name: ?string}} Gap
 * @typedef {import("./stored.js").Series & Record<"first" | "last" | "min" | "max", number[]>} Row
 */

export class Past {
  /** @type {Map<string, Points>} */
  #points = new Map();
  /** @type {import("./stored.js").Happening[]} */
  #events = [];
  /** @type {{names: string[], range: Range, width: number, at: number}} */
  #asked = { names: [], range: [0, 0], width: 0, at: 0 };
  #load = oneAtATime(() => this.#fetch());
  #stored;
  #onLoad;

  /**
   * @param {import("./stored.js").Stored} stored
   * @param {() => void} onLoad
   */
  constructor(stored, onLoad) {
    this.#stored = stored;
    this.#onLoad = onLoad;
  }

  /** The events to mark. Those that were fetched go before the latest, which are always known. */
  get events() {
    const latest = this.#stored.events;
    const from = latest[0]?.time ?? Infinity;
    return [...this.#events.filter((event) => event.time < from), ...latest];
  }

  /**
   * Fetch what this range needs, and half as much again on each side, unless that is here.
   * @param {string[]} wanted
   * @param {Range} range
   */
  want(wanted, [from, to]) {
    const { info } = this.#stored;
    if (!info) return;
    const names = wanted.filter((name) => info.series.some((series) => series.name === name));
    const [asked, width] = [this.#asked, to - from];
    const isCovered = from >= asked.range[0] && to <= asked.range[1] && width > asked.width * 0.7;
    const hasGrown = to > asked.at && info.now - asked.at > width / MOST_POINTS;
    if (isCovered && !hasGrown && String(names) === String(asked.names)) return;
    this.#asked = { names, range: [from - width / 2, to + width / 2], width, at: info.now };
    this.#load();
  }

  /**
   * Values in another unit are left out, as they would not fit the axis.
   * @param {string} name
   * @param {?string} unit
   */
  pointsOf(name, unit) {
    return this.#points.get(keyOf(name, unit)) ?? { times: [], values: [] };
  }

  /**
   * Put stored points before the last unbroken stretch of live ones. Earlier live points have
   * holes, as from a laptop that slept.
   * @param {string} name
   * @param {?string} unit
   * @param {Points} live
   */
  join(name, unit, live) {
    const stored = this.pointsOf(name, unit);
    if (!stored.times.length) return live;
    let start = Math.max(live.values.length - 1, 0);
    while (start > 0 && !Number.isNaN(live.values[start - 1])) start--;
    const end = lowerBound(stored.times, live.times[start] ?? Infinity);
    // The stored points may end long before the live ones begin, outside what is shown.
    const pause = end === stored.times.length ? [stored.times[end - 1]] : [];
    return {
      times: stored.times.slice(0, end).concat(pause, live.times.slice(start)),
      values: stored.values.slice(0, end).concat(
        pause.map(() => NaN),
        live.values.slice(start),
      ),
    };
  }

  async #fetch() {
    const stored = this.#stored;
    const { names, range } = this.#asked;
    const [since, until] = range.map((time) => Math.max(time, 0));
    const count = stored.info?.series.filter((series) => names.includes(series.name)).length;
    const points = Math.min(MOST_POINTS, Math.floor(MOST_POINTS_IN_ALL / (count || 1)));
    try {
      /** @type {{series: Row[], gaps: Gap[]}} */
      const { series, gaps } = names.length
        ? await stored.call("GetHistoryOverview", names, since, until, points)
        : { series: [], gaps: [] };
      this.#events = (await stored.call("ListHistoryEvents", since, until)).events;
      this.#points = new Map(
        series.map((row) => [keyOf(row.name, row.unit), toPoints(row, series, gaps)]),
      );
    } catch {
      this.#points = new Map(); // `Stored` says why
    }
    this.#onLoad();
  }
}

/** @type {(name: string, unit: ?string) => string} */
const keyOf = (name, unit) => JSON.stringify([name, unit || ""]);

/**
 * Each interval gives its minimum and its maximum, and each gap a NaN that breaks the line.
 * @param {Row} row
 * @param {Row[]} all A variable has a row for each type that it has had.
 * @param {Gap[]} gaps
 */
function toPoints({ name, unit }, all, gaps) {
  const hides = (/** @type {Gap} */ gap) =>
    gap.name === null || [".", "["].some((mark) => `${name}.`.startsWith(gap.name + mark));
  const points = gaps.filter(hides).map((gap) => [gap.since, NaN]);
  for (const row of all.filter((each) => each.name === name && each.unit === unit)) {
    row.first.forEach((first, n) => {
      const ends = [Number(row.min[n]), Number(row.max[n])];
      if (ends[1] < Number(row.max[n - 1])) ends.reverse(); // a falling line stays smooth
      points.push([first, ends[0]]);
      if (row.last[n] > first) points.push([row.last[n], ends[1]]);
    });
  }
  points.sort((a, b) => a[0] - b[0]);
  return { times: points.map(([time]) => time), values: points.map(([, value]) => value) };
}
