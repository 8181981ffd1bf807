// One component's panel, and the list of them all, which serves where the map cannot be clicked.

const COMPONENTS_LISTED = 300;
const HEALTHS = {
  down: ["down", "bad"],
  drained: ["drained", "warn"],
  absent: [NOT_REGISTERED, ""],
  up: ["up", "good"],
};

function healthPill({ health, maintenance }) {
  return maintenance ? pill("maintenance", "warn") : pill(...HEALTHS[health]);
}

/** `more` is what only a daemon knows. */
function componentPanel(component, more, { network, state, source }) {
  const { name, kind, hub, lanes, channelsInUse, plannedLoad, fault } = component;
  const { link: believed, history = [], maintenance = [], calibrations = [] } = more;
  const mean = channelsInUse > 1 ? `, as a mean over ${channelsInUse} channels` : "";
  const programs = (state.programs ?? []).filter(([node]) => node === name);
  const slowPaths = (state.low_yield ?? []).filter((path) => path.includes(name));
  const faultOf = new Map(state.calibration_faults);
  const outage = ({ name, start_us: startUs, duration_us: lengthUs, repeat }) =>
    `${name}: ${startUs === null ? "over" : source.clock.period(startUs, startUs + lengthUs)}` +
    (repeat ? `, repeating ${repeat}` : "");
  const calibration = ({ name, duration_us: lengthUs, period_us: periodUs, share }) => [
    `${name}: ${duration(lengthUs)}`,
    periodUs && ` every ${duration(periodUs)}, which takes ${percent(share)} of the time`,
    faultOf.has(name) && `. It is not running: ${faultOf.get(name)}`,
  ];
  const neighbours = component.neighbours.slice(0, COMPONENTS_LISTED);
  return {
    title: [element("bdi", "", name), " ", state.published && healthPill(component)],
    body: [
      facts([
        ["kind", hub ? `${KINDS[kind]} of ${hub}` : KINDS[kind]],
        ["down because", component.health === "down" && fault],
        ["in maintenance", component.maintenance],
        ["drained", component.drained && "it takes no new demands"],
        ["reserved now", loadNow(component) + mean],
        ["bonus now", loadNow(component, "bonusLoad")],
        ["reserved next", plannedLoad >= 0 && `${percent(plannedLoad)} of the next interval to be scheduled`],
        [
          "channels",
          lanes.length > 1 &&
            `${channelsInUse} of ${lanes.length} in use` +
              (channelsInUse < lanes.length ? ": its peer lacks the feature" : ""),
        ],
        [
          "believed",
          believed && `pairs at ${perSecond(believed[0])}, fidelity ${+believed[1].toFixed(4)}`,
        ],
        ["demands", link(address.searching(name), "list them")],
        ["group", network.describeGroup(name)],
        ["other programs", programs.map(([, program]) => `“${program}”`).join(", ")],
        [
          "attached to",
          joined(
            neighbours.map((each) => componentLink(each.name)),
            ", ",
          ),
        ],
      ]),
      part("Paths with a low yield", bullets(slowPaths.map((path) => pathLinks(path, network)))),
      part("Maintenance", bullets(maintenance.map(outage))),
      part("Calibration", bullets(calibrations.map(calibration))),
      part("History of its demands", changeList(history, source.clock, true)),
    ],
  };
}

function componentsPanel(components, state) {
  const rank = (each) => Object.keys(HEALTHS).indexOf(each.health);
  const shown = components.toSorted((a, b) => rank(a) - rank(b)).slice(0, COMPONENTS_LISTED);
  const left = components.length - shown.length;
  const line = (each) => [
    [componentLink(each.name), " ", state.published && healthPill(each), " "],
    note(each.health === "down" ? each.fault : `reserved now: ${loadNow(each)}`),
  ];
  return {
    title: "Components",
    body: bullets([...shown.map(line), left > 0 && `${number(left)} more: use the filter`]),
  };
}
