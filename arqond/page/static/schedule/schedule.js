// One interval's schedule, indexed so that a frame costs by the pixel and not by the attempt.

const CHECKPOINT = 16;
const SLICE_MS = 4;
const ROWS_A_LOOK = 8192;

/** Some attempts that never overlap, in order: those of one channel, or of one task. */
class Track {
  constructor(schedule, rows) {
    this.schedule = schedule;
    this.rows = rows;
    /** The minimal and the bonus time before every CHECKPOINT-th attempt, side by side. */
    this.sums = new Float64Array(2 * (Math.floor(rows.length / CHECKPOINT) + 1));
    const { lengthUs, task, bonus } = schedule;
    const busy = new Float64Array(2);
    for (let at = 0; at < rows.length; at++) {
      busy[bonus[rows[at]]] += lengthUs[rows[at]];
      if ((at + 1) % CHECKPOINT) continue;
      this.sums[(2 * (at + 1)) / CHECKPOINT] = busy[0];
      this.sums[(2 * (at + 1)) / CHECKPOINT + 1] = busy[1];
    }
    this.busyUs = busy;
    const first = schedule.tasks[task[rows[0]]];
    this.onlyTask = first?.attempts === rows.length ? first : null;
  }

  /** How many attempts start at or before the time, which counts from the interval's start. */
  startedBy(us, low = 0) {
    const {
      rows,
      schedule: { startUs },
    } = this;
    let high = rows.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (startUs[rows[middle]] <= us) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Puts the minimal and bonus time before `us` into `busy`. Returns `startedBy(us)`. */
  busyBefore(us, busy, low = 0) {
    const {
      rows,
      schedule: { startUs, lengthUs, bonus },
    } = this;
    const count = this.startedBy(us, low);
    const checkpoint = Math.floor(Math.max(count - 1, 0) / CHECKPOINT);
    busy[0] = this.sums[2 * checkpoint];
    busy[1] = this.sums[2 * checkpoint + 1];
    for (let at = checkpoint * CHECKPOINT; at < count; at++) {
      const row = rows[at];
      busy[bonus[row]] += Math.min(lengthUs[row], us - startUs[row]);
    }
    return count;
  }

  /** The row of the attempt at that time or within `slackUs` of it, or null. */
  rowAt(us, slackUs) {
    const count = this.startedBy(us);
    const [before, after] = [this.rows[count - 1], this.rows[count]];
    if (before !== undefined && us < this.schedule.endUs(before) + slackUs) return before;
    return after !== undefined && this.schedule.startUs[after] - slackUs <= us ? after : null;
  }
}

class Schedule {
  #ofTask = new Map();
  #hasLengths;

  /** The buffer is as `encode_columns` writes it. */
  constructor(buffer) {
    const headerBytes = new DataView(buffer).getUint32(0, true);
    const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headerBytes)));
    const [first, length] = [4 + headerBytes, header.attempts];
    this.interval = header.interval;
    this.length = length;
    this.tasks = header.tasks.map(([id, attemptUs, channels, isCalibration], index) => ({
      id,
      attemptUs,
      channels,
      isCalibration,
      index,
      attempts: 0,
      bonus: 0,
    }));
    this.taskWithId = new Map(this.tasks.map((task) => [task.id, task]));
    this.#hasLengths = header.has_lengths;
    this.startUs = new Float64Array(buffer, first, length);
    this.lengthUs = this.#hasLengths
      ? new Float64Array(buffer, first + 8 * length, length)
      : new Float64Array(length);
    const afterTimes = first + (this.#hasLengths ? 16 : 8) * length;
    this.task = new Int32Array(buffer, afterTimes, length);
    this.bonus = new Uint8Array(buffer, afterTimes + 4 * length, length);
    this.bonusAttempts = 0;
    /** By `channelKey`. */
    this.tracks = new Map();
    this.calibrations = this.tasks.filter((task) => task.isCalibration);
  }

  /** Indexes in short slices, so that the chart keeps moving while a large schedule comes in. */
  static async read(buffer) {
    const schedule = new Schedule(buffer);
    let untilMs = performance.now() + SLICE_MS;
    for (const _ of schedule.#index()) {
      if (performance.now() < untilMs) continue;
      await nextTurn();
      untilMs = performance.now() + SLICE_MS;
    }
    return schedule;
  }

  endUs(row) {
    return this.startUs[row] + this.lengthUs[row];
  }

  trackOf(task) {
    if (!this.#ofTask.has(task)) {
      const rows = this.tracks
        .get(task.channels[0])
        .rows.filter((row) => this.task[row] === task.index);
      this.#ofTask.set(task, new Track(this, rows));
    }
    return this.#ofTask.get(task);
  }

  *#index() {
    for (let first = 0; first < this.length; first += ROWS_A_LOOK) yield this.#count(first);
    const lanes = new Map();
    const lanesOf = [];
    for (const task of this.tasks) {
      for (const key of task.channels) {
        if (!lanes.has(key)) lanes.set(key, { size: 0, filled: 0, rows: null });
        lanes.get(key).size += task.attempts;
      }
      this.bonusAttempts += task.bonus;
      yield lanesOf.push(task.channels.map((key) => lanes.get(key)));
    }
    for (const lane of lanes.values()) yield (lane.rows = new Int32Array(lane.size));
    for (let first = 0; first < this.length; first += ROWS_A_LOOK) yield this.#deal(first, lanesOf);
    for (const [key, { rows }] of lanes) yield this.tracks.set(key, new Track(this, rows));
  }

  #count(first) {
    for (let row = first; row < Math.min(first + ROWS_A_LOOK, this.length); row++) {
      const task = this.tasks[this.task[row]];
      task.attempts += 1;
      task.bonus += this.bonus[row];
      if (!this.#hasLengths) this.lengthUs[row] = task.attemptUs;
    }
  }

  #deal(first, lanesOf) {
    for (let row = first; row < Math.min(first + ROWS_A_LOOK, this.length); row++) {
      for (const lane of lanesOf[this.task[row]]) lane.rows[lane.filled++] = row;
    }
  }
}

/** Unlike a timer, a message is neither delayed nor held back in a hidden tab. */
function nextTurn() {
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = () => resolve(port1.close());
    port2.postMessage(null);
  });
}
