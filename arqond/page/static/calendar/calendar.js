// The calendar: days across, components down.

const BOOKING_LANES = 6;
// A booking takes at least this part of the width, so that a short one can be seen and touched.
const NARROWEST_BOOKING = 0.008;

function calendarControls(days) {
  const button = (href, text, props) => element("a", { class: "button", href, ...props }, text);
  const length = ([count, text]) =>
    button(address.with({ days: count }), text, { "aria-current": count === days.count });
  return [
    note(days.title),
    button(days.turned(-1), "‹", { "aria-label": "Earlier" }),
    button(days.turned(1), "›", { "aria-label": "Later" }),
    [
      [1, "Day"],
      [7, "Week"],
      [28, "4 weeks"],
    ].map(length),
  ];
}

/** `found` is the daemon's answer for some of the `total` components, from the `first` on. */
function calendarTable(found, days, { first, total }, { network, source }) {
  const { nowUs } = source.clock;
  const bookingWithId = new Map(found.bookings.map((each) => [each.id, each]));
  const columns = days.edgesUs.slice(1).map((untilUs, at) => [days.edgesUs[at], untilUs]);
  const over = (period, name, ...children) =>
    element("span", { class: name, style: days.place(period) }, children);
  const named = (name, kind, period) => {
    const title = `${name}, ${source.clock.period(...period)}`;
    return element("span", { class: kind, role: "img", title, style: days.place(period) });
  };
  const past = () => nowUs > days.edgesUs[0] && over([0, nowUs], "past");

  function row({ name, bookings, booked, free, reserved }) {
    const component = network.named.get(name);
    const lanes = inLanes(
      bookings.map((id) => bookingWithId.get(id)),
      days,
    );
    const hidden = booked - lanes.flat().length;
    const upkeep = (kind) =>
      found[kind]
        .filter((each) => each.components.includes(name))
        .map((each) => each.periods.map((period) => named(each.name, kind, period)));
    const load = ([fromUs, untilUs, share]) => {
      const style = { ...days.place([fromUs, untilUs]), background: theme.ofLoad(share) };
      return element("span", { class: "reserved", style });
    };
    const freeText = (share) =>
      share !== null && [
        `${share < 1 ? Math.min(Math.round(100 * share), 99) : 100}%`,
        element("span", "", " free"),
      ];
    return element(
      "div",
      { class: "row", "data-key": name },
      element(
        "div",
        "name",
        [componentLink(name), component && component.health !== "up" && healthPill(component)],
        hidden > 0 && link(address.opening({ component: name }), note(`${number(hidden)} more`)),
      ),
      element(
        "div",
        "track",
        [reserved.map(load), upkeep("calibrations"), upkeep("maintenance"), past()],
        columns.map((period, at) =>
          over(period, free[at] === 1 ? "day empty" : "day", freeText(free[at])),
        ),
        lanes.map((lane) =>
          element(
            "div",
            "lane",
            lane.map((it) => bookingBar(it, days, source.clock)),
          ),
        ),
      ),
    );
  }

  const turn = (rows, text) => element("a", { class: "more", href: address.with({ rows }) }, text);
  const left = total - first - found.rows.length;
  return element(
    "div",
    `days-${days.count}`,
    element(
      "div",
      "row head",
      element("div", "name"),
      element(
        "div",
        "track",
        columns.map((period) => over(period, "day", days.label(period[0]))),
      ),
    ),
    first > 0 && turn(Math.max(first - CALENDAR_ROWS, 0), `${number(first)} before these`),
    found.rows.map(row),
    left > 0 && turn(first + CALENDAR_ROWS, counted(left, "more component")),
  );
}

/** The largest come first, and so get a lane. Those that find none are left out. */
function inLanes(bookings, { edgesUs }) {
  const leastUs = NARROWEST_BOOKING * (edgesUs.at(-1) - edgesUs[0]);
  const endUs = ({ whole }) => Math.max(whole[1], Math.max(whole[0], edgesUs[0]) + leastUs);
  const lanes = [];
  for (const one of bookings) {
    const isApart = (other) => endUs(other) <= one.whole[0] || endUs(one) <= other.whole[0];
    const lane = lanes.find((others) => others.every(isApart));
    if (lane) lane.push(one);
    else if (lanes.length < BOOKING_LANES) lanes.push([one]);
  }
  return lanes.map((lane) => lane.sort((a, b) => a.whole[0] - b.whole[0]));
}

/** Its outline spans its whole time, and is filled where it is served. The rest are its pauses. */
function bookingBar(booking, days, clock) {
  const { id, ends, share, whole, periods } = booking;
  const fromUs = Math.max(whole[0], days.edgesUs[0]);
  const lengthUs = Math.min(whole[1], days.edgesUs.at(-1)) - fromUs;
  const served = ([a, b]) => {
    const [left, width] = [a - fromUs, b - a].map((us) => `${(100 * us) / lengthUs}%`);
    return element("i", { style: { left, width } });
  };
  const trouble = troubleOf(booking);
  const text = present([`#${id}`, trouble, ends.join(" → "), share ? percent(share) : "idle time"]);
  const title = [...text, clock.period(whole[0], whole[1])].join(", ");
  const props = {
    class: `booking ${TONES[trouble] ?? ""}`,
    href: address.opening({ demand: id }),
    "data-key": id,
    "aria-current": address.get("demand") === `${id}`,
    "aria-label": title,
    title,
    style: { ...days.place(whole), "--hue": hueOf(id) },
  };
  return element("a", props, periods.map(served), element("span", "", text.join(" · ")));
}
