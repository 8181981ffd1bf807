// Joins the three panels: one filter, and one chosen demand or component, hold for them all.

class Page {
  network = null;
  state = null;
  #chosen = null;

  constructor() {
    this.map = new NetworkMap(byId("map"), (component) => this.chooseComponent(component));
    this.gantt = new Gantt(byId("gantt"), this);
    this.demands = new DemandList(
      byId("demands"),
      ({ id, channels }) => channels && this.chooseDemand(id, channels),
      (demand) => describeDemand(demand, this.network),
    );
    byId("filter").addEventListener("input", () => this.refresh());
    byId("zoom-in").addEventListener("click", () => this.gantt.zoom(2));
    byId("zoom-out").addEventListener("click", () => this.gantt.zoom(0.5));
    byId("home").addEventListener("click", () => this.gantt.reset());
    byId("unfocus").addEventListener("click", () => this.unchoose());
    addEventListener("keydown", (event) => event.key === "Escape" && this.unchoose());
  }

  /** `source` says what differs between a daemon and a saved plan. */
  show(source, network, state) {
    if (network !== this.network) this.map.show(network);
    if (network.update(state, source.running())) this.map.redraw();
    Object.assign(this, { source, network, state });
    this.demandWithId = new Map(state.demands.map((demand) => [demand.id, demand]));
    byId("calibration-key").hidden = !network.calibrations.size;
    setText(
      byId("subtitle"),
      [state.title, `${state.policy} policy`, `${duration(state.interval_us)} intervals`]
        .filter(Boolean)
        .join(" · "),
    );
    this.#showFigures(source.figures(state, network));
    this.refresh();
  }

  showLink(text, tone, alert = null) {
    setText(byId("link"), text);
    byId("link").className = `pill ${tone}`;
    byId("alert").hidden = !alert;
    setText(byId("alert"), alert ?? "");
  }

  chooseDemand(id, channels) {
    this.#choose(this.#chosen?.id === id ? null : { id, channels });
  }

  chooseComponent(component) {
    const name = component?.name;
    this.#choose(name === this.#chosen?.name || !name ? null : { id: null, name });
  }

  unchoose() {
    this.#choose(null);
  }

  nameOf({ id, isCalibration }) {
    if (isCalibration) return this.network.calibrations.get(id) ?? "calibration";
    const demand = this.demandWithId.get(id);
    return demand ? `${demandName(demand)}: ${demand.status}` : `#${id}`;
  }

  /** What to write across an interval that has no attempts to show. */
  noteOn(place) {
    const schedule = this.gantt.schedules.get(place);
    return schedule ? !schedule.length && "no attempts" : this.source.whyMissing(place);
  }

  chartMoved() {
    const { time, schedules } = this.gantt;
    const place = Math.floor(
      (time.following ? time.nowUs() : time.fromUs + time.spanUs / 2) / time.intervalUs,
    );
    const schedule = schedules.get(place);
    const size =
      schedule &&
      `${counted(schedule.length, "attempt")} in this interval, ${number(schedule.bonusAttempts)} of them bonus`;
    setText(byId("schedule-note"), size ?? "");
    byId("home").classList.toggle("chosen", time.following);
  }

  refresh() {
    if (!this.state) return;
    const words = byId("filter").value.trim().toLowerCase();
    const { id = null, name, channels: channelsThen } = this.#chosen ?? {};
    const channels = this.demandWithId.get(id)?.channels ?? channelsThen;
    const demands = this.state.demands.filter(
      (demand) =>
        (!name || (demand.path ?? [demand.source, demand.destination]).includes(name)) &&
        (!words || demandMatches(demand, words)),
    );
    const shown = this.demands.show(
      this.source.ordered(demands),
      (demand) => this.source.progressOf(demand),
      id,
    );
    const total = Object.values(this.state.counts).reduce((sum, count) => sum + count, 0);
    setText(
      byId("demands-note"),
      shown < total ? `${number(shown)} of ${number(total)}` : number(total),
    );
    const lanes = channels
      ? this.network.lanesOf(channels)
      : this.#components(name, words, demands).flatMap((component) => component.lanes);
    this.gantt.show(lanes, id);
    this.map.highlight(this.#chosen || words ? lanes.map((lane) => lane.component.name) : []);
    byId("unfocus").hidden = !this.#chosen;
    setText(byId("unfocus"), `${name ?? demandName(this.demandWithId.get(id) ?? { id })} ×`);
  }

  /** A component comes with its neighbours. A filter that names no component shows its demands' paths. */
  #components(name, words, demands) {
    const { components, named } = this.network;
    if (named.has(name)) return [named.get(name), ...named.get(name).neighbours];
    if (!words) return components;
    const matching = components.filter((each) => each.name.toLowerCase().includes(words));
    const used = new Set(demands.flatMap((demand) => demand.path ?? []));
    return matching.length ? matching : components.filter((each) => used.has(each.name));
  }

  #choose(chosen) {
    this.#chosen = chosen;
    this.refresh();
  }

  #showFigures(figures) {
    const list = byId("figures");
    figures.forEach(([label, value, isBad], index) => {
      const figure =
        list.children[index] ??
        list.appendChild(element("div", "", element("dt", "", label), element("dd")));
      figure.className = isBad ? "bad" : "";
      setText(figure.lastChild, value);
    });
  }
}
