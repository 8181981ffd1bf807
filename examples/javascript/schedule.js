// A schedule's binary columns, as one object for each attempt.

// A column may begin at any byte of its message, which a typed array does not allow.
const view = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export function attemptsOf({ interval, interval_us, tasks, attempts }) {
  const int32 = (column, row) => view(column).getInt32(4 * row, true);
  const timeUs = (column, row) =>
    interval * interval_us + Number(view(column).getBigInt64(8 * row, true));
  return Array.from(attempts.bonus, (bonus, row) => ({
    id: int32(attempts.id, row),
    task: tasks[int32(attempts.task, row)],
    startUs: timeUs(attempts.start_us, row),
    endUs: timeUs(attempts.end_us, row),
    bonus: bonus === 1,
  }));
}
