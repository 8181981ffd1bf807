// The demands, one row each, under the stage that they are in.

const STAGES = ["current", "booked", "ended"];
// Among the other stages, more bookings than this would hide what has just ended.
const FEW_BOOKINGS = 5;

/** `found` has `demands`, the `totals` of each stage, and how many `rows` of one it can hold. */
function demandList({ demands, totals, rows }, source, chosenId) {
  const row = (demand) => demandRow(demand, source, demand.id === chosenId);
  if (!totals) return demands.map(row);
  const skip = Number(address.get("skip"));
  const stages = STAGES.filter((stage) => totals[stage]);
  return stages.map((stage) => {
    const isAlone = stages.length === 1;
    const most = stage === "booked" && !isAlone ? FEW_BOOKINGS : rows;
    const shown = demands.filter((each) => each.stage === stage).slice(0, most);
    const left = totals[stage] - skip - shown.length;
    const onward = isAlone
      ? { skip: skip + rows }
      : { ...onlyOf(stage), skip: most === rows && rows };
    const turn = (key, changes, text) =>
      element("a", { class: "more", "data-key": stage + key, href: address.with(changes) }, text);
    return [
      element("h3", { "data-key": stage }, stage),
      skip > 0 && turn("<", { skip: Math.max(skip - rows, 0) }, `${number(skip)} before these`),
      shown.map(row),
      left > 0 && turn(">", onward, `${number(left)} more ${stage}`),
    ];
  });
}

/** Each stage's count leads to its rows. A saved plan has no stages. */
function demandTotals({ demands, totals, count }) {
  if (!totals)
    return (demands.length < count ? `${number(demands.length)} of ` : "") + number(count);
  const total = (stage) => link(address.with(onlyOf(stage)), `${number(totals[stage])} ${stage}`);
  return joined(STAGES.filter((stage) => totals[stage]).map(total), " · ");
}

function onlyOf(stage) {
  const others = (address.get("q") ?? "").split(" ").filter((word) => !STAGES.includes(word));
  return { q: [...others, stage].join(" ").trim(), skip: null };
}

function demandRow(demand, source, isChosen) {
  const { id, path, stream, share, preempt } = demand;
  const hasReason = demand.reason && (troubleOf(demand) || demand.stage === "ended" || !path);
  const reason = hasReason && note(shortReason(demand, source.clock));
  const props = {
    class: "demand",
    href: address.opening({ demand: !isChosen && id }),
    "data-key": id,
    "aria-current": isChosen,
    style: { "--hue": path ? hueOf(id) : "var(--idle)" },
  };
  return element(
    "a",
    props,
    element("i", ""),
    element(
      "span",
      "who",
      element("b", "", element("bdi", "", demandName(demand))),
      [element("bdi", "", demand.source), " → ", element("bdi", "", demand.destination), " "],
      note(joined([stream && share === null && "stream", preempt && "priority"], ", ")),
    ),
    element("span", "pills", pillsOf(demand)),
    path && progressCell(source.progressOf(demand)),
    reason && element("span", path ? "reason below" : "reason", reason),
  );
}

/** Without a `share` there is nothing yet to fill a bar with. */
function progressCell({ from = 0, share, notes }) {
  const style = { width: `${100 * clamp(share, 0, 1)}%`, "margin-left": `${100 * from}%` };
  const bar = share !== undefined && element("span", "bar", element("i", { style }));
  return element("span", "progress", bar, ...notes.map((text) => note(text)));
}
