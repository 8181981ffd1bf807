// Draws one channel's part of one schedule.
//
// A `strip` says where: `originX` is the x of the interval's start, `scale` is pixels a
// microsecond, `left` and `right` bound what is seen, and `top` and `height` are the lane's.

const NARROWEST_PX = 2.5;
const BIN_PX = 3;

function inkOf({ id, isCalibration }) {
  return isCalibration ? theme.calibrationInk : theme.demandInks[id % HUES];
}

/** With a `chosen` demand's id, all the others fade. */
function drawLane(context, schedule, key, strip, chosen) {
  const track = schedule.tracks.get(key);
  if (!track) return;
  const [fromUs, toUs] = [strip.left, strip.right].map((x) => (x - strip.originX) / strip.scale);
  const [first, last] = [Math.max(track.startedBy(fromUs) - 1, 0), track.startedBy(toUs)];
  // Judging by the whole interval keeps a moving lane from flickering between the two forms.
  const crowded =
    track.rows.length * NARROWEST_PX > strip.intervalUs * strip.scale ||
    last - first > strip.widestPx;
  const ink = (task) => (chosen === null || task.id === chosen ? inkOf(task) : theme.fadedInk);
  if (!crowded) {
    drawAttempts(context, schedule, track.rows.subarray(first, last), strip, ink);
  } else if (track.onlyTask) {
    drawShares(context, track, strip, ink(track.onlyTask));
  } else {
    drawShares(context, track, strip, chosen === null ? theme.summaryInk : theme.fadedInk);
    for (const task of chosen === null
      ? schedule.calibrations
      : [schedule.taskWithId.get(chosen)]) {
      if (task?.channels.includes(key))
        drawShares(context, schedule.trackOf(task), strip, inkOf(task));
    }
  }
}

/** A minimal attempt fills the lane; a bonus attempt is paler and half as high. */
function drawAttempts(context, schedule, rows, { originX, scale, left, right, top, height }, ink) {
  const inset = Math.round(height / 4);
  let current = null;
  for (const row of rows) {
    const from = originX + schedule.startUs[row] * scale;
    const width = schedule.lengthUs[row] * scale;
    const x = Math.max(from, left);
    const shown = Math.min(from + Math.max(width - Math.min(width / 6, 1), 0.6), right) - x;
    if (shown <= 0) continue;
    const colour = ink(schedule.tasks[schedule.task[row]])[
      schedule.bonus[row] ? "bonus" : "minimal"
    ];
    if (colour !== current) context.fillStyle = current = colour;
    if (schedule.bonus[row]) context.fillRect(x, top + inset, shown, height - 2 * inset);
    else context.fillRect(x, top, shown, height);
  }
}

/** Where attempts are too many to tell apart: the busy share of each bin, bonus above minimal. */
function drawShares(context, track, { originX, scale, intervalUs, left, right, top, height }, ink) {
  // Bins are fixed in time and not on the screen, or they would shimmer as the chart moves.
  const binUs = 2 ** Math.ceil(Math.log2(BIN_PX / scale));
  const [fromUs, toUs] = [left, right].map((x) => (x - originX) / scale);
  const bars = { edges: [Math.round(left)], minimal: [], bonus: [] };
  const pixels = (busyUs, ofUs) =>
    busyUs > ofUs * 1e-6 ? Math.max(Math.round((height * busyUs) / ofUs), 1) : 0;
  let [before, after] = [new Float64Array(2), new Float64Array(2)];
  let us = Math.max(Math.floor(fromUs / binUs), 0) * binUs;
  for (let low = track.busyBefore(us, before); us < toUs; us += binUs) {
    const widthUs = Math.min(binUs, intervalUs - us);
    low = track.busyBefore(us + binUs, after, low);
    bars.edges.push(Math.round(Math.min(originX + (us + binUs) * scale, right)));
    bars.minimal.push(pixels(after[0] - before[0], widthUs));
    bars.bonus.push(pixels(after[0] - before[0] + after[1] - before[1], widthUs));
    [before, after] = [after, before];
  }
  for (const kind of ["bonus", "minimal"]) {
    const [heights, edges] = [bars[kind], bars.edges];
    context.fillStyle = ink[kind];
    for (let first = 0, next = 1; first < heights.length; next++) {
      if (heights[next] === heights[first]) continue;
      const bar = heights[first];
      if (bar) context.fillRect(edges[first], top + height - bar, edges[next] - edges[first], bar);
      first = next;
    }
  }
}
