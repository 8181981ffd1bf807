// What is said of a demand, wherever it appears.

const TONES = {
  accepted: "busy",
  running: "busy",
  satisfied: "good",
  "at risk": "warn",
  "low yield": "warn",
  moved: "warn",
  rejected: "warn",
  breached: "bad",
  suspended: "bad",
  failed: "bad",
  missed: "bad",
  cancelled: "bad",
};
const TROUBLES = ["suspended", "breached", "at risk", "low yield"];

const demandName = (demand) => demand.name ?? `#${demand.id}`;
const hueOf = (id) => `var(--hue-${id % HUES})`;
const statusWord = (status) => (status === "expired" ? "missed" : status);
const troubleOf = ({ marks = [] }) => marks.find((mark) => TROUBLES.includes(mark));
const shareName = (share) => (share ? `${+(100 * share).toPrecision(3)}% share` : "idle time");

/** The one word for it. An accepted demand that is in trouble must not look like the others. */
function standing(demand) {
  const { stage, status, marks = [] } = demand;
  const work = marks.find((mark) => mark === "running" || mark === "paused");
  return troubleOf(demand) ?? (stage === "booked" ? stage : work) ?? statusWord(status);
}

function pillsOf(demand) {
  const marks = (demand.marks ?? []).filter((mark) => mark === "moved" || TROUBLES.includes(mark));
  return [...new Set([standing(demand), ...marks])].map((word) => pill(word, TONES[word]));
}

/** One end that has all its packets may end a demand before the other has reported. */
function packetCount({ status, share, packets, instances, reported, source, destination }) {
  if (share !== null) return `${roughly(packets)} · ${shareName(share)}`;
  if (status !== "satisfied" || packets >= instances)
    return `${roughly(Math.min(packets, instances))} / ${roughly(instances)}`;
  const end = reported[0] >= instances ? source : destination;
  return `${roughly(instances)} / ${roughly(instances)} at ${end}`;
}

/** A rejection's load is that of the time that was asked for, and must not pass for today's. */
function shortReason({ reason, advice, loss }, clock) {
  // A share's last change may be good news, which would not explain its mark.
  if (loss) return `it lost some of its time; the cause then: ${loss}`;
  if (advice?.code !== "no_capacity" || !advice.full_from_us) return reason;
  const period = clock.period(advice.full_from_us, advice.full_until_us);
  return `no room on ${advice.bottleneck}: ${percent(advice.load)} reserved for ${period}`;
}

/** A bar's filled part, with two notes. A share has no count, so its bar is of time. */
function packetProgress(demand, clock, intervalUs) {
  const { stage, share, next_us: nextUs, expiry_us: expiryUs } = demand;
  if (stage === "booked") {
    const size = share === null ? `${roughly(demand.instances)} packets` : shareName(share);
    const fromUs = nextUs ?? demand.start_us;
    const length = demand.is_endless ? "no expiry" : `for ${timeSpan(expiryUs - fromUs)}`;
    return { notes: [`starts ${clock.when(fromUs)}, ${length}`, size] };
  }
  const nowUs = stage === "ended" ? demand.changed_us : clock.nowUs;
  const left = demand.is_endless ? "no expiry" : `${timeSpan(expiryUs - nowUs)} left`;
  let time = stage === "ended" ? clock.when(nowUs) : left;
  if (nextUs) time = `${demand.packets ? "resumes" : "starts"} in ${timeSpan(nextUs - nowUs)}`;
  const fromUs = demand.first_interval * intervalUs;
  const done =
    share === null ? demand.packets / demand.instances : (nowUs - fromUs) / (expiryUs - fromUs);
  return { share: demand.status === "satisfied" ? 1 : done, notes: [packetCount(demand), time] };
}

/** A plan has no packets, so its bar shows which of all the intervals an agreement covers. */
function plannedSpan(demand, intervals) {
  const { first_interval: first, last_interval: last, allocation, share } = demand;
  const notes = [
    last < intervals ? `intervals ${first}–${last}` : `from interval ${first}`,
    share === null ? counted(allocation, "attempt") : shareName(share),
  ];
  return { from: first / intervals, share: (last - first + 1) / intervals, notes };
}
