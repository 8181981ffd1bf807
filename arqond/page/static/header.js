// The figures and the alerts at the top. Each figure leads to exactly what it counts.

/** A figure has its tone only while it is not zero. */
function figure(label, count, href, tone, value = number(count)) {
  const props = { class: count ? tone : "zero", href, "data-key": label };
  return element("a", props, element("b", "", value), " ", label);
}

function demandFigures(counts, words) {
  const tone = (word) => (["warn", "bad"].includes(TONES[word]) ? TONES[word] : "");
  return words.map((word) => figure(word, counts[word] ?? 0, address.searching(word), tone(word)));
}

function liveFigures(
  { counts, marks, totals, faults, maintenance, late_schedules: late },
  network,
) {
  const all = { ...counts, ...marks, booked: totals.booked, missed: counts.expired };
  const { components } = network;
  const up = components.length - faults.length - maintenance.length;
  const tone = components.some((each) => each.health === "down") ? "bad" : "";
  const list = address.opening({ list: "components", q: null });
  const groups = [
    demandFigures(all, ["running", "booked"]),
    demandFigures(all, ["at risk", "breached", "suspended", "moved"]),
    demandFigures(all, ["satisfied", "missed", "cancelled", "rejected", "failed"]),
    [
      figure("components up", 1, list, tone, `${number(up)} / ${number(components.length)}`),
      figure("late schedules", late, null, "bad"),
    ],
  ];
  return groups.map((group) => element("div", "", group));
}

/** What is wrong with the daemon itself, or with more than one demand. */
function alertsOf(state, network) {
  const { trouble, connection_fault: connectionFault, low_yield: slow } = state;
  const more = slow.length > 1 && ` and ${counted(slow.length - 1, "other path")}`;
  return [
    trouble && `The daemon is running, but ${trouble}.`,
    state.overloaded && "The daemon is overloaded, and takes no quotes or new demands for now.",
    connectionFault && `Some peers cannot connect: ${connectionFault}.`,
    ...state.calibration_faults.map(([name, why]) => `Calibration ${name} is not running: ${why}.`),
    slow.length > 0 && [
      ["Low yield on ", pathLinks(slow[0], network), more],
      ": fewer pairs come than the network file says, so demands are sized for less.",
    ],
  ].filter(Boolean);
}
