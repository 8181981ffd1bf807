// The live page gets what it shows from the daemon that served it.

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
  #questions = {};

  constructor(page) {
    this.page = page;
    for (const route of ["demands", "demand", "component", "calendar"])
      this.#questions[route] = new Question(route, () => page.refresh());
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

  get clock() {
    return new WallClock(this.#heardUs);
  }

  figures(state, network) {
    return liveFigures(state, network);
  }

  find(wanted) {
    const pairs = Object.entries(wanted).filter(([, value]) => value);
    return pairs.length ? this.#questions.demands.latest(pairs) : this.page.state;
  }

  demand(id) {
    return this.#questions.demand.latest({ id });
  }

  component(name) {
    return this.#questions.component.latest({ name });
  }

  calendar(components, edgesUs) {
    return this.#questions.calendar.latest([
      ...components.map(({ name }) => ["component", name]),
      ...edgesUs.map((us) => ["edge_us", us]),
    ]);
  }

  running() {
    const { schedules, time } = this.page.gantt;
    return schedules.get(Math.floor(this.#heardUs / time.intervalUs));
  }

  progressOf(demand) {
    return packetProgress(demand, this.clock, this.page.state.interval_us);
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
    const isIll = state.trouble || state.overloaded || state.connection_fault;
    const alerts = alertsOf(state, this.#network);
    this.page.showLink(isIll ? "in trouble" : "live", isIll ? "bad" : "good", alerts);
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
    this.page.showLink("offline", "bad", [
      `The daemon is not answering. ${shown}The page keeps trying.`,
    ]);
    this.page.gantt.redraw();
  }
}
