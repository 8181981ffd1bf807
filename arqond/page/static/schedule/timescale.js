// The stretch of time that the chart shows.

const SHORTEST_SPAN_US = 2000;
const MOST_INTERVALS = 8;
const NOW_AT = 0.25;
const TICK_STEPS_US = [
  ...[1e2, 1e3, 1e4, 1e5, 1e6].flatMap((power) => [power, 2 * power, 5 * power]),
  ...[10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400].map(
    (s) => s * SECOND_US,
  ),
];

class Timescale {
  /** With `nowUs`, a function, times are from the Unix epoch; without, from the one interval's start. */
  constructor(intervalUs, nowUs = null) {
    this.intervalUs = intervalUs;
    this.nowUs = nowUs;
    this.format = nowUs ? clockTime : elapsedTime;
    /** The times that hold anything to see. */
    this.limits = [0, intervalUs];
    this.reset();
  }

  get toUs() {
    return this.fromUs + this.spanUs;
  }

  reset() {
    this.following = Boolean(this.nowUs);
    this.fromUs = 0;
    this.spanUs = (this.nowUs ? 3 : 1) * this.intervalUs;
    this.advance();
  }

  advance() {
    if (this.following) this.fromUs = this.nowUs() - NOW_AT * this.spanUs;
  }

  /** `at` is the share of the width that stays put; while following, now does. */
  zoom(factor, at = 0.5) {
    const longest = (this.nowUs ? MOST_INTERVALS : 1) * this.intervalUs;
    const spanUs = clamp(this.spanUs / factor, SHORTEST_SPAN_US, longest);
    this.fromUs += at * (this.spanUs - spanUs);
    this.spanUs = spanUs;
    if (this.following) this.advance();
    else this.move(0);
  }

  move(share) {
    const slackUs = this.nowUs ? this.spanUs / 2 : 0;
    const [low, high] = this.limits;
    this.following = false;
    this.fromUs = clamp(
      this.fromUs + share * this.spanUs,
      low - slackUs,
      high + slackUs - this.spanUs,
    );
  }

  /** The intervals in view, and `margin` more on either side. */
  intervals(margin = 0) {
    const first = Math.floor(this.fromUs / this.intervalUs) - margin;
    const length = Math.ceil(this.toUs / this.intervalUs) + margin - first;
    return Array.from({ length }, (_, index) => first + index);
  }

  /** At most `most` round times, with their labels. */
  ticks(most) {
    const stepUs = TICK_STEPS_US.find((step) => step * most >= this.spanUs) ?? TICK_STEPS_US.at(-1);
    const ticks = [];
    for (let us = Math.ceil(this.fromUs / stepUs) * stepUs; us <= this.toUs; us += stepUs) {
      ticks.push([us, this.format(us, stepUs)]);
    }
    return ticks;
  }
}
