// Text and elements. Whatever comes from a user enters the document as a text node, here.

const SECOND_US = 1e6;
const KINDS = { backbone: "backbone", junction: "junction", egi: "EGI", end_node: "end node" };

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that a refresh does not undo the reader's selection. */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const NUMBERS = new Intl.NumberFormat("en");
const number = (value) => NUMBERS.format(value);
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const perSecond = (hz) => `${hz < 100 ? +hz.toPrecision(3) : roughly(Math.round(hz))} a second`;
const percent = (share) => `${+(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;

/** A stream's counts have up to 16 digits, so from a million they are powers of ten. */
function roughly(count) {
  if (count < 1e6) return number(count);
  const [mantissa, exponent] = count.toExponential(2).split("e+");
  const power = `10${exponent.replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit])}`;
  return +mantissa === 1 ? power : `${+mantissa}×${power}`;
}

function duration(us, digits = 4) {
  const units = [
    [172800e6, 86400e6, "d"],
    [7200e6, 3600e6, "h"],
    [120e6, 60e6, "min"],
    [1e6, 1e6, "s"],
  ];
  const [, size, name] = units.find(([from]) => us >= from) ?? [0, 1e3, "ms"];
  return `${+(us / size).toPrecision(digits)} ${name}`;
}

/** Enough decimals of a second to tell times `stepUs` apart. */
const decimalsFor = (stepUs) => clamp(6 - Math.floor(Math.log10(stepUs)), 0, 6);

function clockTime(us, stepUs = SECOND_US) {
  const clock = new Date(us / 1000).toTimeString().slice(0, 8);
  const fraction = String(Math.floor(us) % SECOND_US)
    .padStart(6, "0")
    .slice(0, decimalsFor(stepUs));
  return fraction ? `${clock}.${fraction}` : clock;
}

const elapsedTime = (us, stepUs) => `${(us / SECOND_US).toFixed(decimalsFor(stepUs))} s`;

const tooltip = {
  /** `lines` is a heading and its details; nothing hides the tooltip. */
  show(event, lines) {
    const box = byId("tooltip");
    box.hidden = !lines;
    if (!lines) return;
    const [heading, ...details] = lines.filter(Boolean);
    box.replaceChildren(
      element("b", "", heading),
      ...details.map((line) => element("p", "", line)),
    );
    const place = (at, size, room) =>
      at + 22 + size < room ? at + 14 : Math.max(at - 14 - size, 0);
    const x = place(event.clientX, box.offsetWidth, innerWidth);
    box.style.translate = `${x}px ${place(event.clientY, box.offsetHeight, innerHeight)}px`;
  },
  hide() {
    byId("tooltip").hidden = true;
  },
};
