// One demand's panel. A saved plan has no sentences, history or revisions.

const ATTEMPTS_LISTED = 6;

function demandPanel(demand, { network, source, gantt }) {
  const { clock } = source;
  const { sentences, history = [], revisions = [], pauses_us: pauses = [], reason } = demand;
  const isTold = sentences?.some((each) => each.includes(reason));
  return {
    title: [demandName(demand), " ", pillsOf(demand)],
    body: [
      element(
        "div",
        { class: "summary", "data-key": "summary", style: { "--hue": hueOf(demand.id) } },
        element("p", "", pathLinks([demand.source, demand.destination], network)),
        demand.path && progressCell(source.progressOf(demand)),
        (sentences ?? []).map((each) => element("p", "", each)),
        reason &&
          !isTold &&
          element("p", "", `${sentences ? "Its last change" : "The reason"}: ${reason}.`),
      ),
      demand.advice && adviceParts(demand.advice, network, clock),
      part("Asked for", termsOf(demand, network, clock)),
      demand.path && part(demand.is_breached ? "Promised before the breach" : "Promised", promiseOf(demand, network, source)),
      part(
        "Pauses",
        bullets([...pauses.map((each) => clock.period(...each)), demand.more_pauses && "and more"]),
      ),
      part("Attempts in this interval", attemptsOf(demand, source.running(), gantt.time)),
      part("Revisions", revisions.length > 1 && bullets(revisions.map(revisionOf))),
      part("History", changeList(history, clock)),
    ],
  };
}

function adviceParts(advice, network, clock) {
  const { bottleneck, load, full_from_us: fromUs, earliest_start_us: startUs } = advice;
  const then = fromUs ? `for ${clock.period(fromUs, advice.full_until_us)}` : "for its time";
  const now = network.named.get(bottleneck);
  const offer = ({ expiry_us: expiryUs, instances, share }) =>
    `${share === null ? counted(instances, "packet") : shareName(share)} by ${clock.when(expiryUs, true)}`;
  return [
    part(
      "In its way",
      bottleneck &&
        load !== null &&
        facts([
          ["component", componentLink(bottleneck)],
          ["reserved then", `${percent(load)} ${then}, as things stood at the decision`],
          ["reserved now", now && loadNow(now)],
        ]),
    ),
    part(
      "Counter-offers at the time",
      bullets([
        ...advice.offers.map(offer),
        startUs && `the same demand, for ${clock.period(startUs, advice.earliest_expiry_us)}`,
        !startUs &&
          advice.earliest_expiry_us &&
          `the same demand, expiring ${clock.when(advice.earliest_expiry_us, true)}`,
        advice.fits_as_stream && "the same demand, as a stream",
      ]),
    ),
  ];
}

function termsOf(demand, network, clock) {
  const { share, instances, stream, start_us: startUs } = demand;
  const count = share === null && counted(instances, "packet") + (stream ? ", as a stream" : "");
  const programs = demand.beside.map(([end, program]) => `“${program}” on ${end}`);
  return facts([
    ["amount", count || shareName(share)],
    ["a packet", `${counted(demand.pairs, "pair")} within ${duration(demand.window_us, 6)}`],
    ["fidelity", `at least ${demand.min_fidelity}`],
    ["minsep", `${duration(demand.minsep_us, 6)} between attempts`],
    ["start", startUs && clock.when(startUs, true)],
    ["expiry", demand.is_endless ? "none" : clock.when(demand.expiry_us, true)],
    ["group", network.describeGroup(demand.source)],
    ["priority", demand.preempt && "other demands make way for it"],
    ["programs", programs.join(", ")],
  ]);
}

function promiseOf(demand, network, source) {
  const { allocation, stream, first_interval: first, last_interval: last } = demand;
  const paused = last + 1 - first - demand.served_intervals;
  const reports = [demand.source, demand.destination].map(
    (end, at) => `${number(demand.reported[at])} by ${end}`,
  );
  return facts([
    ["path", pathLinks(demand.channels, network)],
    [
      "each interval",
      allocation
        ? `${counted(allocation, "attempt")} of ${duration(demand.attempt_us, 6)}`
        : "only time that no one has reserved",
    ],
    [
      "intervals",
      !demand.is_endless &&
        number(last + 1 - first) + (paused ? `; pauses in ${number(paused)} of them` : ""),
    ],
    ["packets to expect", stream && allocation > 0 && perSecond(demand.packet_rate_hz)],
    ["while generating", stream && perSecond(demand.peak_packet_rate_hz)],
    [
      "chance of a miss",
      demand.share === null && `sized for ${+demand.service_error.toPrecision(2)}`,
    ],
    ["packets reported", demand.stage && reports.join(", ")],
  ]);
}

function attemptsOf({ id, stage }, schedule, time) {
  const task = stage !== "ended" && schedule?.taskWithId.get(id);
  if (!task?.attempts) return null;
  const beginsUs = time.nowUs ? schedule.interval * time.intervalUs : 0;
  const attempt = (row) =>
    `${time.format(beginsUs + schedule.startUs[row], 1)} for ${duration(schedule.lengthUs[row], 6)}` +
    (schedule.bonus[row] ? ", bonus" : "");
  const first = [...schedule.trackOf(task).rows.subarray(0, ATTEMPTS_LISTED)];
  return [
    element(
      "p",
      "",
      `${number(task.attempts - task.bonus)} minimal and ${number(task.bonus)} bonus`,
    ),
    bullets([...first.map(attempt), task.attempts > first.length && "…"]),
  ];
}

function revisionOf({ revision, path, scheduled, run, expected, packets }) {
  return [
    element("b", "", `${revision}`),
    ` over ${path.slice(1, -1).join(", ")}: ${counted(scheduled, "attempt")} scheduled`,
    run !== null && `, ${number(run)} run`,
    `; ${counted(packets, "packet")}, ${roughly(Math.round(expected))} expected`,
  ];
}
