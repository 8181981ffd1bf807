// Moments and periods in words: a daemon's in the viewer's time zone, a plan's from its start.

const DATES = new Intl.DateTimeFormat("en-GB", {
  weekday: "short",
  day: "numeric",
  month: "short",
});
const HALF_A_YEAR_US = 183 * 86400e6;

class WallClock {
  constructor(nowUs) {
    this.nowUs = nowUs;
  }

  /** Today has no date, and other days have no seconds unless `exactly`. */
  when(us, exactly = false, dayOfUs = this.nowUs) {
    const [date, other] = [us, dayOfUs].map((each) => new Date(each / 1000));
    if (isNaN(date)) return "never";
    const isToday = date.toDateString() === new Date(this.nowUs / 1000).toDateString();
    const year = Math.abs(us - this.nowUs) > HALF_A_YEAR_US && `${date.getFullYear()}`;
    const day = date.toDateString() !== other.toDateString() && [DATES.format(date), year];
    const time = clockTime(us).slice(0, exactly || isToday ? 8 : 5);
    return present([day, time]).join(" ").replace(",", "");
  }

  period(fromUs, untilUs) {
    const exactly = untilUs - fromUs < 600 * SECOND_US;
    return `${this.when(fromUs, exactly)} to ${this.when(untilUs, exactly, fromUs)}`;
  }
}

const planClock = {
  when: (us) => `${number(us / SECOND_US)} s`,
  period: (fromUs, untilUs) => `${planClock.when(fromUs)} to ${planClock.when(untilUs)}`,
};
