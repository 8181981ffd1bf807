// Numbers and lengths of time as text.

const SECOND_US = 1e6;
const KINDS = { backbone: "backbone", junction: "junction", egi: "EGI", end_node: "end node" };

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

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

/** In its two largest units, so that 2 h 54 min is never "2 h". */
function timeSpan(us) {
  const seconds = Math.max(Math.ceil(us / SECOND_US), 0);
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ];
  const [[size, name], [lesser, lesserName] = []] = units.filter(([s]) => s <= (seconds || 1));
  const rest = Math.floor((seconds % size) / lesser);
  return `${number(Math.floor(seconds / size))} ${name}${rest ? ` ${rest} ${lesserName}` : ""}`;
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
