// The components, with their neighbours, health and load.

const NOT_REGISTERED = "not registered";

class Network {
  constructor({ components, calibrations, version }) {
    this.version = version;
    this.calibrations = new Map(calibrations);
    this.components = components.map((each) => ({
      ...each,
      neighbours: [],
      load: 0,
      health: "up",
    }));
    this.named = new Map(this.components.map((component) => [component.name, component]));
    this.edges = this.components.flatMap((a) => a.links.map((name) => [a, this.named.get(name)]));
    for (const [a, b] of this.edges) {
      a.neighbours.push(b);
      b.neighbours.push(a);
    }
  }

  /** Load is that of `schedule`, the one running. Returns whether the map would look different. */
  update({ planned = [], maintenance = [], faults, drained, interval_us: intervalUs }, schedule) {
    const [faultOf, isDrained] = [new Map(faults), new Set(drained)];
    const maintenanceOf = new Map(maintenance);
    let changed = false;
    this.components.forEach((component, index) => {
      const { load, health, name } = component;
      const [minimalUs, bonusUs] = schedule?.tracks.get(name)?.busyUs ?? [0, 0];
      component.load = minimalUs / intervalUs;
      component.bonusLoad = bonusUs / intervalUs;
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

function healthOf({ fault, drained, maintenance }) {
  if (fault) return fault === NOT_REGISTERED ? "absent" : "down";
  return drained || maintenance ? "drained" : "up";
}

function describeComponent({
  name,
  kind,
  hub,
  load,
  bonusLoad,
  plannedLoad,
  fault,
  drained,
  maintenance,
  health,
}) {
  return [
    name,
    hub ? `${KINDS[kind]} of ${hub}` : KINDS[kind],
    `${percent(load)} reserved and ${percent(bonusLoad)} bonus in this interval`,
    plannedLoad >= 0 && `${percent(plannedLoad)} reserved in the open interval`,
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
