const MOST_POINTS = 60000;
const SLACK = 5000;
/** A line across a wait this many times the last one would show a ramp that never was. */
const LONG_WAIT = 8;
const LONG_WAIT_S = 0.5;

/** A variable's recent samples, oldest first. NaN breaks the line where samples are missing. */
export class History {
  times = [];
  values = [];

  add(time, value) {
    const last = this.times.at(-1);
    if (time < last - 1)
      this.times.length = this.values.length = 0; // the bridge's clock was set
    else if (time < last) return;
    else if (time - last > Math.max(LONG_WAIT_S, LONG_WAIT * (last - this.times.at(-2))))
      this.interrupt();
    this.times.push(time);
    this.values.push(value);
    if (this.times.length > MOST_POINTS + SLACK) {
      this.times.splice(0, SLACK);
      this.values.splice(0, SLACK);
    }
  }

  interrupt() {
    if (this.times.length && !Number.isNaN(this.values.at(-1))) this.add(this.times.at(-1), NaN);
  }
}
