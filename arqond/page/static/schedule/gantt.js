// The schedule as a Gantt chart: one lane a channel, of which only those in view are drawn.

const AXIS_PX = 40;
const LANE_PX = { least: 16, most: 34 };
const NAME_MARGINS_PX = 78;
const CHANNEL_PX = 24;
const TICK_PX = 130;

class Gantt extends Surface {
  /** By their place on the timescale: the interval's number, or 0 for a plan's only one. */
  schedules = new Map();
  time = null;
  #lanes = [];
  #striped = [];
  #chosen = null;
  #drawnNowUs = 0;
  #longestNamePx = 0;
  #channelPx = 0;

  /** `page` names tasks and takes choices. */
  constructor(canvas, page) {
    super(canvas);
    this.page = page;
    this.scroller = canvas.parentElement;
    this.scroller.addEventListener("scroll", () => this.redraw());
    canvas.addEventListener("keydown", (event) => this.#press(event));
    this.#keepMoving();
  }

  show(lanes, chosenDemand) {
    this.#lanes = lanes;
    this.#chosen = chosenDemand;
    this.#channelPx = lanes.some(({ component }) => component.lanes.length > 1) ? CHANNEL_PX : 0;
    // A component's lanes share one stripe.
    let stripe = 0;
    lanes.forEach((lane, at) => {
      if (at && lanes[at - 1].component !== lane.component) stripe = 1 - stripe;
      this.#striped[at] = stripe;
    });
    const longest = lanes.reduce(
      (most, { component: { name } }) => (name.length > most.length ? name : most),
      "",
    );
    this.context.font = theme.font(11);
    this.#longestNamePx = Math.ceil(1.08 * this.context.measureText(longest).width);
    this.redraw();
  }

  zoom(factor, at) {
    this.time?.zoom(factor, at);
    this.redraw();
  }

  reset() {
    this.time?.reset();
    this.redraw();
  }

  pan(dx, dy) {
    if (Math.abs(dx) > Math.abs(dy) || !this.time?.following) this.time?.move(-dx / this.#plotPx);
    this.scroller.scrollTop -= dy;
    this.redraw();
  }

  wheel(x, _, dx, dy) {
    if (x < this.#namesPx || Math.abs(dx) > Math.abs(dy)) this.pan(-dx, -dy);
    else this.zoom(Math.exp(-dy / 300), (x - this.#namesPx) / this.#plotPx);
  }

  at(x, y) {
    const lane = this.#lanes[Math.floor((y - AXIS_PX + this.scroller.scrollTop) / this.#lanePx)];
    if (!lane || !this.time || y < AXIS_PX) return null;
    if (x < this.#namesPx) return lane;
    const us = this.time.fromUs + (x - this.#namesPx) / this.#scale;
    const place = Math.floor(us / this.time.intervalUs);
    const [schedule, beginsUs] = [this.schedules.get(place), place * this.time.intervalUs];
    const row = schedule?.tracks.get(lane.key)?.rowAt(us - beginsUs, 1 / this.#scale) ?? null;
    return row === null
      ? null
      : { lane, schedule, row, beginsUs, task: schedule.tasks[schedule.task[row]] };
  }

  describe({ component, schedule, row, beginsUs, task }) {
    if (component) return describeComponent(component);
    const attempt = schedule.bonus[row] ? "Bonus attempt" : "Minimal attempt";
    const kind = task.isCalibration ? "Calibration" : attempt;
    const start = this.time.format(beginsUs + schedule.startUs[row], 1);
    return [
      this.page.nameOf(task),
      `${kind} of ${duration(schedule.lengthUs[row], 6)} at ${start}`,
      !task.isCalibration &&
        `${number(task.attempts - task.bonus)} minimal and ${number(task.bonus)} bonus in this interval`,
      task.isCalibration
        ? componentsOf(task.channels).join(", ")
        : this.page.network.describePath(task.channels),
    ];
  }

  choose(found) {
    if (found?.component) this.page.chooseComponent(found.component);
    else if (found?.task.isCalibration) this.page.chooseComponent(found.lane.component);
    else if (found) this.page.chooseDemand(found.task.id);
  }

  draw(context) {
    if (!this.time) return;
    const lanePx = this.#lanePx;
    byId("lanes-extent").style.height =
      `${Math.max(AXIS_PX + this.#lanes.length * lanePx - this.height, 0)}px`;
    this.time.advance();
    const scrolled = Math.round(this.scroller.scrollTop);
    const first = Math.floor(scrolled / lanePx);
    const rows = this.#lanes
      .slice(first, Math.ceil((scrolled + this.height - AXIS_PX) / lanePx))
      .map((lane, index) => ({
        ...lane,
        index: first + index,
        top: AXIS_PX + (first + index) * lanePx - scrolled,
      }));
    const ticks = this.time.ticks(Math.max(this.#plotPx / TICK_PX, 2));
    this.#drawGrid(rows, ticks);
    for (const place of this.time.intervals()) this.#drawInterval(context, place, rows);
    this.#drawNames(context, rows);
    this.#drawAxis(context, ticks);
    if (this.time.nowUs) this.#drawNow(context);
    this.page.chartMoved();
  }

  get #namesPx() {
    const wantedPx = this.#longestNamePx + NAME_MARGINS_PX + this.#channelPx;
    return clamp(wantedPx, 150, Math.round(Math.max(this.width / 4, 170)));
  }

  get #plotPx() {
    return Math.max(this.width - this.#namesPx - 14, 1);
  }

  get #scale() {
    return this.#plotPx / this.time.spanUs;
  }

  get #lanePx() {
    return clamp(
      Math.floor((this.height - AXIS_PX - 4) / this.#lanes.length),
      LANE_PX.least,
      LANE_PX.most,
    );
  }

  #x(us) {
    return this.#namesPx + (us - this.time.fromUs) * this.#scale;
  }

  /** The part of an interval that is in view. */
  #edges(place) {
    const inView = (us) => clamp(this.#x(us), this.#namesPx, this.#namesPx + this.#plotPx);
    return [inView(place * this.time.intervalUs), inView((place + 1) * this.time.intervalUs)];
  }

  #drawGrid(rows, ticks) {
    for (const { index, top } of rows)
      if (this.#striped[index]) this.fill(theme.stripe, 0, top, this.width, this.#lanePx);
    for (const [us] of ticks)
      this.fill(theme.line, Math.round(this.#x(us)), AXIS_PX, 1, this.height);
    for (const { component, index, top } of rows) {
      const opensKind =
        index && this.#chosen === null && this.#lanes[index - 1].component.kind !== component.kind;
      if (opensKind) this.fill(theme.line, 0, top, this.width, 1);
    }
  }

  #drawInterval(context, place, rows) {
    const schedule = this.schedules.get(place);
    const [left, right] = this.#edges(place);
    const { intervalUs } = this.time;
    const inset = Math.round(this.#lanePx / 8);
    const strip = {
      originX: this.#x(place * intervalUs),
      scale: this.#scale,
      intervalUs,
      left,
      right,
    };
    Object.assign(strip, { widestPx: this.#plotPx, height: this.#lanePx - 2 * inset });
    for (const { key, top } of schedule ? rows : []) {
      drawLane(context, schedule, key, { ...strip, top: top + inset }, this.#chosen);
    }
    const note = this.page.noteOn(place);
    context.font = theme.font(12);
    if (note && context.measureText(note).width + 16 < right - left) {
      this.write(note, theme.muted, (left + right) / 2, (AXIS_PX + this.height) / 2, "center");
    }
  }

  #drawNames(context, rows) {
    context.font = theme.font(11);
    const rightPx = this.#namesPx - this.#channelPx;
    for (const [component, its] of Map.groupBy(rows, (row) => row.component)) {
      for (const { channel, top } of component.lanes.length > 1 ? its : [])
        this.write(channel, theme.muted, this.#namesPx - 8, top + this.#lanePx / 2 + 0.5, "right");
      const y = (its[0].top + its.at(-1).top + this.#lanePx) / 2;
      const colour =
        component.health === "down"
          ? theme.bad
          : component.kind === "end_node"
            ? theme.muted
            : theme.text;
      drawComponent(context, component, 21, y, 4.5);
      this.write(this.shortened(component.name, rightPx - NAME_MARGINS_PX), colour, 35, y + 0.5);
      if (component.load)
        this.write(percent(component.load), theme.muted, rightPx - 8, y + 0.5, "right");
    }
  }

  #drawAxis(context, ticks) {
    this.fill(theme.panel, 0, 0, this.width, AXIS_PX);
    this.fill(theme.line, 0, AXIS_PX - 1, this.width, 1);
    context.font = theme.font(10.5);
    this.write("reserved now", theme.muted, this.#namesPx - this.#channelPx - 8, 30, "right");
    if (this.#channelPx) this.write("ch.", theme.muted, this.#namesPx - 6, 30, "right");
    for (const [us, label] of ticks) {
      const [x, half] = [this.#x(us), context.measureText(label).width / 2];
      if (this.time.nowUs && Math.abs(x - this.#x(this.time.nowUs())) < half + 22) continue;
      this.write(
        label,
        theme.muted,
        clamp(x, this.#namesPx + half, this.width - half - 4),
        30,
        "center",
      );
    }
    context.font = theme.font(10.5, 560);
    for (const place of this.time.intervals()) {
      const [left, right] = this.#edges(place);
      const schedule = this.schedules.get(place);
      const label = `interval ${schedule?.interval ?? place}`;
      this.fill(
        schedule ? mix(theme.panel, theme.accent, 0.12) : theme.stripe,
        left + 1,
        2,
        Math.max(right - left - 2, 0),
        17,
      );
      if (left > this.#namesPx) this.fill(theme.idle, Math.round(left), AXIS_PX, 1, this.height);
      if (context.measureText(label).width + 16 > right - left) continue;
      this.write(label, schedule ? theme.accent : theme.muted, left + 8, 11);
    }
  }

  #drawNow(context) {
    this.#drawnNowUs = this.time.nowUs();
    const x = this.#x(this.#drawnNowUs);
    const pastPx = clamp(x - this.#namesPx, 0, this.#plotPx);
    this.fill(`${theme.panel}59`, this.#namesPx, AXIS_PX, pastPx, this.height);
    if (x < this.#namesPx || x > this.#namesPx + this.#plotPx) return;
    this.fill(theme.text, x - 0.75, 30, 1.5, this.height);
    context.beginPath();
    context.roundRect(x - 18, 22, 36, 15, 8);
    context.fill();
    this.write("now", theme.panel, x, 29.5, "center");
  }

  /** Draws only once now has visibly moved: with long intervals, that is seldom. */
  #keepMoving() {
    const nowUs = this.time?.nowUs?.();
    const moved = nowUs && Math.abs(nowUs - this.#drawnNowUs) * this.#scale > 0.4;
    const inView = (us) => us >= this.time.fromUs && us <= this.time.toUs;
    if (moved && (this.time.following || inView(nowUs) || inView(this.#drawnNowUs))) this.redraw();
    requestAnimationFrame(() => this.#keepMoving());
  }

  #press(event) {
    const actions = {
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      0: () => this.reset(),
      ArrowLeft: () => this.pan(this.#plotPx / 8, 0),
      ArrowRight: () => this.pan(-this.#plotPx / 8, 0),
    };
    if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey)
      return;
    event.preventDefault();
    actions[event.key]();
  }
}
