// The demands, one row each, with their progress.

const MOST_ROWS = 500;
const TONES = {
  accepted: "busy",
  suspended: "warn",
  breached: "warn",
  satisfied: "good",
  rejected: "warn",
  failed: "bad",
  expired: "bad",
  cancelled: "bad",
};
const LIVE = new Set(["queued", "registered", "accepted", "suspended"]);

const demandName = (demand) => demand.name ?? `#${demand.id}`;

/** An accepted demand that has lost its guarantee must not look like the others. */
const standing = (demand) => (demand.is_breached ? "breached" : demand.status);

function demandMatches(demand, words) {
  const names = [
    demandName(demand),
    demand.status,
    standing(demand),
    demand.source,
    demand.destination,
    ...(demand.path ?? []),
  ];
  return names.some((name) => name.toLowerCase().includes(words));
}

/** Live demands first, oldest on top so that rows stay put; then those that ended last. */
function liveFirst(a, b) {
  const [aLive, bLive] = [LIVE.has(a.status), LIVE.has(b.status)];
  return bLive - aLive || (aLive ? a.id - b.id : b.changed_us - a.changed_us);
}

const shareName = (share) => (share ? `${+(100 * share).toPrecision(3)}% share` : "idle time");

function describeDemand(demand, network) {
  const { path, instances, stream, share, allocation } = demand;
  const packets = share === null ? counted(instances, "packet") : "packets";
  const asked = `${packets} of ${counted(demand.pairs, "pair")}`;
  const paused = demand.last_interval + 1 - demand.first_interval - demand.served_intervals;
  return [
    `${demandName(demand)}: ${standing(demand)}`,
    path ? network.describePath(demand.channels) : `${demand.source} → ${demand.destination}`,
    share === null ? asked + (stream ? ", as a stream" : "") : `${shareName(share)}, for ${asked}`,
    allocation > 0 &&
      `${counted(allocation, "attempt")} of ${duration(demand.attempt_us, 6)} an interval`,
    stream && allocation > 0 && `packets to expect: ${perSecond(demand.packet_rate_hz)}`,
    stream && path && `while it generates: ${perSecond(demand.peak_packet_rate_hz)}`,
    path && `intervals ${demand.first_interval} to ${demand.last_interval}`,
    paused > 0 && `pauses in ${number(paused)} of them`,
    demand.reason,
  ];
}

class DemandRow {
  #drawn = "";

  constructor(onChoose, describe) {
    this.element = element("button", "demand");
    this.element.addEventListener("click", () => onChoose(this.demand));
    this.element.addEventListener("pointermove", (event) =>
      tooltip.show(event, describe(this.demand)),
    );
    this.element.addEventListener("pointerleave", tooltip.hide);
  }

  /** `progress` is a bar's filled part with two notes, or null if the row is to give its reason. */
  show(demand, progress, isChosen) {
    this.demand = demand;
    const drawn = JSON.stringify([demand, progress, isChosen]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    const ends = [element("bdi", "", demand.source), " → ", element("bdi", "", demand.destination)];
    this.element.setAttribute("aria-pressed", isChosen);
    this.element.style.setProperty(
      "--hue",
      demand.path ? `var(--hue-${demand.id % HUES})` : "var(--line)",
    );
    this.element.replaceChildren(
      element("i"),
      element("span", "", element("b", "", element("bdi", "", demandName(demand))), ...ends),
      element("span", `pill ${TONES[standing(demand)] ?? ""}`, standing(demand)),
      progress ? progressCell(progress) : element("span", "note", demand.reason ?? ""),
    );
  }
}

function progressCell({ from = 0, share, notes }) {
  const filled = element("i");
  filled.style.width = `${100 * clamp(share, 0, 1)}%`;
  filled.style.marginLeft = `${100 * from}%`;
  return element(
    "span",
    "progress",
    element("span", "bar", filled),
    ...notes.map((note) => element("span", "note", note)),
  );
}

/** The packets that both ends have reported. A share has no count, so its bar is of time. */
function packetProgress(demand, nowUs, intervalUs) {
  const { path, packets, instances, status, reason } = demand;
  if (!path || (reason && status !== "accepted" && status !== "satisfied")) return null;
  const leftUs = Math.max(Math.ceil((demand.expiry_us - nowUs) / SECOND_US), 1) * SECOND_US;
  const time = LIVE.has(status)
    ? `${duration(leftUs, 3).replace(/\.\d+/, "")} left`
    : clockTime(demand.changed_us);
  if (demand.share !== null) {
    const fromUs = demand.first_interval * intervalUs;
    const passedUs = (LIVE.has(status) ? nowUs : demand.changed_us) - fromUs;
    const notes = [`${roughly(packets)} · ${shareName(demand.share)}`, time];
    return { share: passedUs / (demand.expiry_us - fromUs), notes };
  }
  return {
    share: packets / instances,
    notes: [`${roughly(Math.min(packets, instances))} / ${roughly(instances)}`, time],
  };
}

/** A plan has no packets, so its bar shows which of all the intervals an agreement covers. */
function plannedSpan(demand, intervals) {
  const { path, first_interval: first, last_interval: last, allocation, share } = demand;
  if (!path) return null;
  const notes = [
    last < intervals ? `intervals ${first}–${last}` : `from interval ${first}`,
    share === null ? counted(allocation, "attempt") : shareName(share),
  ];
  return { from: first / intervals, share: (last - first + 1) / intervals, notes };
}

class DemandList {
  #rows = new Map();

  constructor(list, onChoose, describe) {
    Object.assign(this, { list, onChoose, describe });
  }

  /** Rows that stay are kept, so that scrolling, focus and a click survive a refresh. */
  show(demands, progressOf, chosen) {
    const before = this.#rows;
    const shown = demands.slice(0, MOST_ROWS);
    this.#rows = new Map(
      shown.map(({ id }) => [id, before.get(id) ?? new DemandRow(this.onChoose, this.describe)]),
    );
    before.forEach((row, id) => this.#rows.has(id) || row.element.remove());
    let next = this.list.firstChild;
    for (const demand of shown) {
      const row = this.#rows.get(demand.id);
      row.show(demand, progressOf(demand), demand.id === chosen);
      if (row.element === next) next = next.nextSibling;
      else this.list.insertBefore(row.element, next);
    }
    return shown.length;
  }
}
