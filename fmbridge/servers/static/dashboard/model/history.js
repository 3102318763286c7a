const MOST_POINTS = 60000;
const SLACK = 5000;

/** A variable's recent samples, oldest first. NaN breaks the line where samples are missing. */
export class History {
  times = [];
  values = [];

  add(time, value) {
    const last = this.times.at(-1);
    if (time < last - 1)
      this.times.length = this.values.length = 0; // the bridge's clock was set
    else if (time < last) return;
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
