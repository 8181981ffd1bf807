// Joins the parts: one filter, and one chosen demand or component, hold for them all.
//
// A source gives `find`, `demand` and `component`. Each returns its latest answer at once, which
// is null while the first is on its way, or has an `error`.

class Page {
  network = null;
  state = null;
  #panel = "";
  #opener = null;

  constructor() {
    this.map = new NetworkMap(byId("map"), (component) => this.chooseComponent(component));
    this.gantt = new Gantt(byId("gantt"), this);
    const on = (id, action) => byId(id).addEventListener("click", action);
    on("zoom-in", () => this.gantt.zoom(2));
    on("zoom-out", () => this.gantt.zoom(0.5));
    on("home", () => this.gantt.reset());
    on("map-in", () => this.map.zoom(2));
    on("map-out", () => this.map.zoom(0.5));
    on("close", () => this.unchoose());
    byId("filter").addEventListener("input", ({ target }) => {
      history.replaceState(null, "", address.with({ q: target.value, skip: null, rows: null }));
      this.refresh();
    });
    addEventListener("hashchange", () => this.refresh());
    addEventListener("keydown", (event) => event.key === "Escape" && this.unchoose());
  }

  /** `source` says what differs between a daemon and a saved plan. */
  show(source, network, state) {
    if (network !== this.network) this.map.show(network);
    if (network.update(state, source.running())) this.map.redraw();
    Object.assign(this, { source, network, state });
    byId("calibration-key").hidden = !network.calibrations.size;
    const titles = [
      state.title,
      `${state.policy} policy`,
      `${duration(state.interval_us)} intervals`,
    ];
    setText(byId("subtitle"), present(titles).join(" · "));
    this.refresh();
  }

  showLink(text, tone, alerts = []) {
    setText(byId("link"), text);
    byId("link").className = `pill ${tone}`;
    byId("alert").hidden = !alerts.length;
    patch(
      byId("alert"),
      alerts.map((alert) => element("p", "", alert)),
    );
  }

  chooseDemand(id) {
    address.go(address.opening({ demand: address.get("demand") !== `${id}` && id }));
  }

  chooseComponent(component) {
    const name = component?.name;
    address.go(address.opening({ component: address.get("component") !== name && name }));
  }

  unchoose() {
    address.go(address.opening({}));
  }

  nameOf({ id, isCalibration }) {
    if (isCalibration) return this.network.calibrations.get(id) ?? "calibration";
    const demand = this.state.demands.find((each) => each.id === id);
    return demand ? `${demandName(demand)}: ${standing(demand)}` : `#${id}`;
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
    const { source, network } = this;
    const [text, id, name] = ["q", "demand", "component"].map(address.get);
    if (byId("filter").value !== (text ?? "")) byId("filter").value = text ?? "";
    const words = text?.trim();
    const found = source.find({ q: words, component: name, skip: address.get("skip") });
    const demand = id && source.demand(id);
    const chosen = network.named.get(name);
    const narrowed = chosen ? [chosen, ...chosen.neighbours] : words && this.#matching(found);
    const lanes = demand?.channels
      ? network.lanesOf(demand.channels)
      : (narrowed || network.components).flatMap((component) => component.lanes);
    const components = [...new Set(lanes.map((lane) => lane.component))];
    this.gantt.show(lanes, demand?.channels ? demand.id : null);
    this.map.highlight(demand?.channels || narrowed ? components.map((each) => each.name) : []);
    patch(byId("figures"), source.figures(this.state, network));
    byId("list").href = address.opening({ list: "components" });
    if (found) this.#showDemands(found, words, name, Number(id));
    this.#showTime(components);
    if (id) this.#showPanel(`demand ${id}`, `#${id}`, demand, (it) => demandPanel(it, this));
    else if (name) {
      const more = chosen ? source.component(name) : { error: "the network has no such component" };
      this.#showPanel(`component ${name}`, name, more, (it) => componentPanel(chosen, it, this));
    } else {
      const key = address.get("list") ? "list" : "";
      this.#showPanel(key, "", components, (all) => componentsPanel(all, this.state));
    }
    for (const surface of [this.map, this.gantt]) surface.describeAgain();
  }

  /** The components that the filter names, or else those that its demands use. Null if none. */
  #matching(found) {
    const used = () => found?.demands?.flatMap((demand) => demand.path ?? []);
    const names = new Set(found?.components ?? used());
    const matching = this.network.components.filter((each) => names.has(each.name));
    return matching.length ? matching : null;
  }

  #showDemands(found, words, name, chosenId) {
    const { error, demands = [], components } = found;
    const asked = present([words && `“${words}”`, name]).join(" and ");
    const none = asked
      ? `No demand matches ${asked}.` +
        (components || name ? "" : " Nor does a component, so the charts show them all.")
      : "No demands yet.";
    patch(
      byId("demands"),
      !error && demandList(found, this.source, chosenId),
      !demands.length && element("p", "empty", error ? `${sentence(error)}.` : none),
    );
    const all = asked && [` for ${asked} · `, link(address.searching(null), "show all")];
    patch(byId("demands-note"), !error && demandTotals(found), !error && all);
  }

  #showTime(components) {
    const isCalendar = Boolean(this.source.calendar) && address.get("view") === "calendar";
    byId("time-panel").className = isCalendar ? "calendar" : "schedule";
    for (const view of ["schedule", "calendar"]) {
      const tab = byId(`${view}-tab`);
      tab.href = address.with({ view: view === "calendar" && view });
      tab.ariaCurrent = isCalendar === (view === "calendar");
    }
    if (!isCalendar || !components.length) return;
    const days = new Days(this.source.clock.nowUs);
    const asked = Math.trunc(Number(address.get("rows")));
    const first = asked > 0 && asked < components.length ? asked : 0;
    const found = this.source.calendar(
      components.slice(first, first + CALENDAR_ROWS),
      days.edgesUs,
    );
    patch(byId("calendar-controls"), calendarControls(days));
    const table = () => calendarTable(found, days, { first, total: components.length }, this);
    byId("calendar").ariaBusy = !found;
    if (found) patch(byId("calendar"), found.error ? element("p", "empty", found.error) : table());
  }

  /** The keyboard goes into a panel as it opens, and back to where it was when it closes. */
  #showPanel(key, name, answer, make) {
    const panel = byId("details");
    panel.hidden = !key;
    if (key) {
      const why = answer ? answer.error && `${sentence(answer.error)}.` : "Loading";
      const { title, body } = why
        ? { title: name, body: element("p", "empty", why) }
        : make(answer);
      patch(byId("details-title"), title);
      patch(byId("details-body"), body);
    }
    if (key === this.#panel) return;
    if (!panel.contains(document.activeElement) && key) this.#opener = document.activeElement;
    (key ? panel : this.#opener)?.focus({ preventScroll: true });
    byId("details-body").scrollTop = 0;
    this.#panel = key;
  }
}
