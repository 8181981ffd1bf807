// The calendar's columns, in the viewer's own days, of which some have 23 or 25 hours.

const CALENDAR_ROWS = 40;
const HOURS_A_COLUMN = 3;
const DAY_LABELS = {
  1: new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit" }),
  7: new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric" }),
  28: new Intl.DateTimeFormat("en-GB", { day: "numeric" }),
};

/** The address has the first day, as `from`, and how many `days` are shown. */
class Days {
  constructor(nowUs) {
    const asked = new Date(`${address.get("from")}T00:00`);
    this.today = new Date(new Date(nowUs / 1000).setHours(0, 0, 0, 0));
    this.first = asked > this.today ? asked : this.today;
    this.count = Object.hasOwn(DAY_LABELS, address.get("days")) ? Number(address.get("days")) : 7;
    const isOneDay = this.count === 1;
    this.edgesUs = Array.from(
      { length: (isOneDay ? 24 / HOURS_A_COLUMN : this.count) + 1 },
      (_, at) => 1000 * (isOneDay ? this.#later(0, at * HOURS_A_COLUMN) : this.#later(at)),
    );
  }

  get title() {
    return DATES.formatRange(this.first, this.#later(this.count - 1));
  }

  label(us) {
    return DAY_LABELS[this.count].format(us / 1000);
  }

  /** The address of the days before or after these. None before today: the past is not kept. */
  turned(direction) {
    if (direction < 0 && this.first <= this.today) return null;
    const day = this.#later(direction * this.count);
    return address.with({ from: day > this.today && day.toLocaleDateString("sv") });
  }

  /** The style that puts an element over that period. */
  place([fromUs, untilUs]) {
    const [first, last] = [this.edgesUs[0], this.edgesUs.at(-1)];
    const [left, right] = [fromUs, untilUs].map((us) => clamp((us - first) / (last - first), 0, 1));
    return { left: `${100 * left}%`, width: `${100 * (right - left)}%` };
  }

  #later(days, hours = 0) {
    const { first } = this;
    return new Date(first.getFullYear(), first.getMonth(), first.getDate() + days, hours);
  }
}
