// The components, with their neighbours, health and load.

const NOT_REGISTERED = "not registered";

/** As in `arqond.model.channels`. */
const channelKey = (name, channel) => (channel ? `${name}\t${channel}` : name);
const componentOf = (key) => key.split("\t")[0];
const componentsOf = (keys) => [...new Set(keys.map(componentOf))];

class Network {
  constructor({ components, calibrations, channels, groups, version }) {
    const channelsOf = new Map(channels);
    this.version = version;
    this.groupOf = new Map(groups.flatMap((group) => group.members.map((name) => [name, group])));
    this.calibrations = new Map(calibrations);
    this.components = components.map((each) => ({
      ...each,
      neighbours: [],
      load: 0,
      health: "up",
    }));
    for (const component of this.components) {
      const length = channelsOf.get(component.name) ?? 1;
      component.lanes = Array.from({ length }, (_, channel) => ({
        component,
        channel,
        key: channelKey(component.name, channel),
      }));
    }
    this.named = new Map(this.components.map((component) => [component.name, component]));
    this.edges = this.components.flatMap((a) => a.links.map((name) => [a, this.named.get(name)]));
    for (const [a, b] of this.edges) {
      a.neighbours.push(b);
      b.neighbours.push(a);
    }
  }

  /** Without those that a reload has taken away. */
  lanesOf(keys) {
    const lanes = (key) => this.named.get(componentOf(key))?.lanes ?? [];
    return keys.flatMap((key) => lanes(key).filter((lane) => lane.key === key));
  }

  describePath(keys) {
    const step = (key) => {
      const [name, channel = 0] = key.split("\t");
      return channel || this.named.get(name)?.lanes.length > 1 ? `${name}[${channel}]` : name;
    };
    return keys.map(step).join(" → ");
  }

  describeGroup(endNode) {
    const { name, max_share: most, bonus_weight: weight } = this.groupOf.get(endNode) ?? {};
    const limits = [
      most < 1 && `may reserve ${percent(most)}`,
      weight != null && `bonus weight ${weight}`,
    ];
    return name && present([name, limits]).join(", ");
  }

  /** Load is that of `schedule`, the one running. Returns whether the map would look different. */
  update(state, schedule) {
    const { planned = [], maintenance = [], unmultiplexed, faults, drained } = state;
    const hasOneInUse = new Set(unmultiplexed);
    const [faultOf, isDrained] = [new Map(faults), new Set(drained)];
    const maintenanceOf = new Map(maintenance);
    let changed = false;
    this.components.forEach((component, index) => {
      const { load, health, name, lanes } = component;
      const meanLoad = (kind) =>
        lanes.reduce((us, { key }) => us + (schedule?.tracks.get(key)?.busyUs[kind] ?? 0), 0) /
        (component.channelsInUse * state.interval_us);
      component.channelsInUse = hasOneInUse.has(name) ? 1 : lanes.length;
      component.isLoadKnown = Boolean(schedule);
      component.load = meanLoad(0);
      component.bonusLoad = meanLoad(1);
      component.plannedLoad = planned[index] / 1000;
      component.fault = faultOf.get(name);
      component.drained = isDrained.has(name);
      component.maintenance = maintenanceOf.get(name);
      component.health = healthOf(component);
      changed ||= load !== component.load || health !== component.health;
    });
    return changed;
  }
}

/** Until the running schedule has come, a load of 0 would be a guess. */
const loadNow = (component, kind = "load") =>
  component.isLoadKnown ? percent(component[kind]) : "unknown";

function healthOf({ fault, drained, maintenance }) {
  if (fault) return fault === NOT_REGISTERED ? "absent" : "down";
  return drained || maintenance ? "drained" : "up";
}

function describeComponent({
  name,
  kind,
  hub,
  lanes,
  channelsInUse,
  load,
  bonusLoad,
  isLoadKnown,
  fault,
  drained,
  maintenance,
  health,
}) {
  return [
    name,
    hub ? `${KINDS[kind]} of ${hub}` : KINDS[kind],
    channelsInUse > 1 && `${channelsInUse} channels, of which these are the means:`,
    channelsInUse < lanes.length &&
      `1 of ${lanes.length} channels in use: its peer lacks the feature`,
    isLoadKnown && `${percent(load)} reserved now, and ${percent(bonusLoad)} bonus`,
    health === "down" ? `down: ${fault}` : fault,
    drained && "drained",
    maintenance && `in maintenance: ${maintenance}`,
  ];
}

/** The kind gives the shape, and health or else load the colour. */
function drawComponent(context, { kind, health, load }, x, y, radius) {
  const absent = health === "absent";
  context.fillStyle = health === "down" ? theme.bad : absent ? theme.panel : theme.ofLoad(load);
  if (radius < 2) {
    // Too small for a shape or an outline; a fault must still catch the eye.
    if (absent) context.fillStyle = theme.line;
    if (health === "drained") context.fillStyle = theme.warn;
    const half = health === "down" ? 2.5 : Math.max(radius, 0.6);
    context.fillRect(x - half, y - half, 2 * half, 2 * half);
    return;
  }
  context.beginPath();
  if (kind === "end_node") context.arc(x, y, radius, 0, 2 * Math.PI);
  if (kind === "egi")
    context.roundRect(x - radius, y - radius, 2 * radius, 2 * radius, radius / 2.4);
  if (kind === "backbone")
    context.roundRect(x - 1.5 * radius, y - 0.7 * radius, 3 * radius, 1.4 * radius, radius);
  if (kind === "junction") {
    const reach = 1.3 * radius;
    for (const [dx, dy] of [
      [0, -1],
      [1, 0],
      [0, 1],
      [-1, 0],
    ])
      context.lineTo(x + dx * reach, y + dy * reach);
    context.closePath();
  }
  context.fill();
  if (health === "up") return;
  context.lineWidth = Math.min(health === "drained" ? 2.5 : 1.5, radius / 2.5);
  context.strokeStyle = { down: theme.panel, drained: theme.warn, absent: theme.muted }[health];
  if (health === "down") {
    // A cross, for those who cannot tell red.
    const arm = 0.4 * radius;
    context.beginPath();
    for (const slope of [1, -1]) {
      context.moveTo(x - arm, y - slope * arm);
      context.lineTo(x + arm, y + slope * arm);
    }
  }
  context.setLineDash(absent ? [2.5, 2] : []);
  context.stroke();
  context.setLineDash([]);
}
