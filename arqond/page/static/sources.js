// Where the page gets what it shows: from the daemon that served it, or from its own file.

const POLL_MS = { least: 100, most: 500, retry: 1000 };
const TIMEOUT_MS = { state: 4000, bulk: 30000 };
const PAST_INTERVALS_KEPT = 3;
const CLOCK_STEP_US = 250e3;

class Unanswered extends Error {}

class Daemon {
  #network = null;
  #startedUs = null;
  #offsetUs = null;
  #heardUs = null;
  #gone = false;
  #loading = false;

  constructor(page) {
    this.page = page;
  }

  /** By the daemon's clock, since the viewer's may be off. It stands still while the daemon is gone. */
  nowUs() {
    return this.#gone ? this.#heardUs : performance.now() * 1000 + this.#offsetUs;
  }

  async run() {
    for (;;) {
      if (!document.hidden) await this.#poll().catch((error) => this.#lose(error));
      const quarterMs = (this.page.state?.interval_us ?? Infinity) / 4000;
      const waitMs = this.#gone ? POLL_MS.retry : clamp(quarterMs, POLL_MS.least, POLL_MS.most);
      await new Promise((resolve) => setTimeout(resolve, waitMs));
    }
  }

  figures({ counts, faults, maintenance, late_schedules: late }, { components }) {
    const up = components.length - faults.length - maintenance.length;
    return [
      ["agreements", number(counts.accepted + counts.suspended)],
      ["satisfied", number(counts.satisfied)],
      ["rejected", number(counts.rejected)],
      [
        "components up",
        `${number(up)} / ${number(components.length)}`,
        components.some((each) => each.health === "down"),
      ],
      ["late schedules", number(late), late > 0],
    ];
  }

  running() {
    const { schedules, time } = this.page.gantt;
    return schedules.get(Math.floor(this.#heardUs / time.intervalUs));
  }

  ordered(demands) {
    return demands.sort(liveFirst);
  }

  progressOf(demand) {
    return packetProgress(demand, this.#heardUs, this.page.state.interval_us);
  }

  whyMissing(interval) {
    const { published, interval_us: intervalUs } = this.page.state;
    const current = Math.floor(this.nowUs() / intervalUs);
    if (published.includes(interval)) return "loading";
    return interval > current ? "not yet published" : interval === current && "no schedule";
  }

  async #poll() {
    const askedMs = performance.now();
    const { body: state, headers } = await this.#get("state", "json", TIMEOUT_MS.state);
    this.#setClock(Number(headers.get("Now-Us")), (askedMs + performance.now()) / 2);
    if (state.network !== this.#network?.version) {
      this.#network = new Network((await this.#get("network", "json", TIMEOUT_MS.bulk)).body);
      // The network was reloaded between the two answers, and the loads are for the old one.
      if (state.network !== this.#network.version) return;
    }
    const { gantt } = this.page;
    if (state.started_us !== this.#startedUs) gantt.schedules = new Map();
    if (state.interval_us !== gantt.time?.intervalUs)
      gantt.time = new Timescale(state.interval_us, () => this.nowUs());
    this.#startedUs = state.started_us;
    this.#gone = false;
    document.body.classList.remove("gone");
    this.page.showLink(
      state.trouble ? "in trouble" : "live",
      state.trouble ? "bad" : "good",
      state.trouble && `The daemon is running, but ${state.trouble}.`,
    );
    this.page.show(this, this.#network, state);
    this.#tendSchedules(state);
  }

  #setClock(daemonUs, atMs) {
    const offsetUs = daemonUs - atMs * 1000;
    const errorUs = offsetUs - (this.#offsetUs ?? Infinity);
    // Small errors are the answer's travel time, and would make now jitter.
    this.#offsetUs = Math.abs(errorUs) > CLOCK_STEP_US ? offsetUs : this.#offsetUs + errorUs / 20;
    this.#heardUs = daemonUs;
  }

  /** Holds the schedules in view and near now; a daemon may have a hundred more. */
  #tendSchedules({ published, interval_us: intervalUs }) {
    const { schedules, time } = this.page.gantt;
    const current = Math.floor(this.#heardUs / intervalUs);
    time.advance();
    const near = time.intervals(1);
    for (const interval of schedules.keys()) {
      if (!near.includes(interval) && Math.abs(interval - current) > PAST_INTERVALS_KEPT)
        schedules.delete(interval);
    }
    const known = [current, ...published, ...schedules.keys()];
    time.limits = [Math.min(...known) * intervalUs, (Math.max(...known) + 1) * intervalUs];
    const wanted = published.filter(
      (k) => !schedules.has(k) && (near.includes(k) || k <= current + 1),
    );
    if (this.#loading) return;
    this.#loading = true;
    this.#load(wanted, schedules).finally(() => (this.#loading = false));
  }

  async #load(intervals, schedules) {
    for (const interval of intervals) {
      try {
        const { body } = await this.#get(
          `schedule?interval=${interval}`,
          "arrayBuffer",
          TIMEOUT_MS.bulk,
        );
        schedules.set(interval, await Schedule.read(body));
        this.page.gantt.redraw();
      } catch (error) {
        // The interval has passed or the daemon has gone; the next poll tells which.
        if (!(error instanceof Unanswered)) throw error;
      }
    }
  }

  async #get(path, form, timeoutMs) {
    try {
      const response = await fetch(`page/${path}`, { signal: AbortSignal.timeout(timeoutMs) });
      if (response.ok) return { body: await response[form](), headers: response.headers };
    } catch (cause) {
      throw new Unanswered(path, { cause });
    }
    throw new Unanswered(path);
  }

  #lose(error) {
    if (!(error instanceof Unanswered)) reportError(error);
    this.#gone = true;
    document.body.classList.add("gone");
    const shown = this.page.state
      ? `This is how things stood at ${clockTime(this.#heardUs)}. `
      : "";
    this.page.showLink(
      "offline",
      "bad",
      `The daemon is not answering. ${shown}The page keeps trying.`,
    );
    this.page.gantt.redraw();
  }
}

class SavedPlan {
  constructor(page) {
    this.page = page;
  }

  async run() {
    const { page } = this;
    const [network, state] = [
      await this.#unpack("network").json(),
      await this.#unpack("state").json(),
    ];
    const schedule = await Schedule.read(await this.#unpack("schedule").arrayBuffer());
    // A share of 0 may last ten years, beside which no other bar could be seen.
    const last = (demand) => (demand.share === 0 ? demand.first_interval : demand.last_interval);
    this.intervals = state.demands.reduce((most, each) => Math.max(most, last(each) ?? 0), 0) + 1;
    document.title = `${state.title} · arqond`;
    document.body.classList.add("saved");
    setText(byId("home"), "Whole interval");
    page.gantt.schedules.set(0, schedule);
    page.gantt.time = new Timescale(state.interval_us);
    page.show(this, new Network(network), state);
    page.showLink("plan", "busy");
  }

  figures({ counts }) {
    return ["accepted", "rejected", "failed"].map((status) => [
      status,
      number(counts[status] ?? 0),
    ]);
  }

  running() {
    return this.page.gantt.schedules.get(0);
  }

  /** Those in the chart come first; otherwise the order is the file's. */
  ordered(demands) {
    const { taskWithId } = this.running();
    return demands.sort((a, b) => taskWithId.has(b.id) - taskWithId.has(a.id));
  }

  progressOf(demand) {
    return plannedSpan(demand, this.intervals);
  }

  whyMissing() {
    return null;
  }

  #unpack(name) {
    const text = atob(byId(`saved-${name}`).textContent);
    const bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
  }
}

const page = new Page();
new (byId("saved-state") ? SavedPlan : Daemon)(page).run();
