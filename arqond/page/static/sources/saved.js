// A page that `arqond plan` wrote gets what it shows from its own file.

const SAVED_ROWS = 500;

class SavedPlan {
  clock = planClock;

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
    return element("div", "", demandFigures(counts, ["accepted", "rejected", "failed"]));
  }

  running() {
    return this.page.gantt.schedules.get(0);
  }

  /** Those in the chart come first; otherwise the order is the file's. */
  find({ q, component }) {
    const { network, state } = this.page;
    const { taskWithId } = this.running();
    const ofDemand = (each) => [
      ...[
        each.name,
        `#${each.id}`,
        each.status,
        each.source,
        each.destination,
        each.advice?.bottleneck,
      ],
      ...(each.path ?? []).flatMap((name) => [name, network.named.get(name)?.hub]),
    ];
    const ofComponent = ({ name, hub }) => [name, hub];
    const words = (q ?? "").toLowerCase();
    const lower = (names) => present(names).map((name) => name.toLowerCase());
    const known = new Set(
      lower([state.demands.map(ofDemand), network.components.map(ofComponent)]),
    );
    // As in the daemon, a whole name means only itself.
    const fits = (names, word) =>
      lower(names).some((name) => (known.has(word) ? name === word : name.includes(word)));
    const terms = known.has(words) ? [words] : present(words.split(/\s+/));
    const demands = state.demands
      .filter((each) => !component || ofDemand(each).includes(component))
      .filter((each) => terms.every((word) => fits(ofDemand(each), word)))
      .sort((a, b) => taskWithId.has(b.id) - taskWithId.has(a.id));
    const named = network.components.filter((each) =>
      terms.some((word) => fits(ofComponent(each), word)),
    );
    const components = named.length ? named.map((each) => each.name) : null;
    return { demands: demands.slice(0, SAVED_ROWS), count: demands.length, components };
  }

  demand(id) {
    const found = this.page.state.demands.find((each) => `${each.id}` === id);
    return found ?? { error: `the plan has no demand ${id}` };
  }

  component() {
    return {};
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
