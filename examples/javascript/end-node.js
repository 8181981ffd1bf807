// Asks for some packets, runs the attempts that it is given, and reports what came of them.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { attemptsOf } from "./schedule.js";
import { nowUs, Session } from "./session.js";

const PACKETS = 20;
const LIVE = ["queued", "registered", "accepted", "suspended"];
const SILENCE = "The daemon has not answered. It may be down, or the key may be another daemon's.";

const sleepUntil = (us) => sleep(Math.max(0, Math.ceil((us - nowUs()) / 1000)));

/** Whether the attempt gave a packet. Chance stands in for a lab's hardware. */
async function runAttempt(attempt, agreement) {
  await sleepUntil(attempt.endUs);
  return Math.random() < agreement.success_probability;
}

async function main(endpoint, name, destination, keyFile) {
  const session = new Session(endpoint, name, keyFile);
  const demands = new Map();
  const schedules = new Map();
  const ended = new Set();
  // Pushes are repeated, and may overtake a reply.
  const keep = (demand) => {
    if (demand.sequence >= (demands.get(demand.id)?.sequence ?? 0)) demands.set(demand.id, demand);
    return demand;
  };
  session.on("demand", keep);
  session.on("schedule", (schedule) => schedules.set(schedule.interval, schedule));
  session.on("ended", (id) => ended.add(id));
  session.on("error", fail);

  console.log(`connecting to ${endpoint}`);
  const hint = setTimeout(console.error, 5000, SILENCE);
  const { now_us, interval_us } = await session.start();
  clearTimeout(hint);
  const terms = {
    destination,
    pairs: 1,
    window_us: 10_000,
    min_fidelity: 0.8,
    minsep_us: 1000,
    instances: PACKETS,
    expiry_us: now_us + 100 * interval_us,
  };
  const { id } = keep(await session.call("submit", { key: randomUUID(), demand: terms }));
  console.log(`submitted demand ${id}`);

  const counts = { packets: 0, attempts: 0, generation_us: 0 };
  const isWanted = () => LIVE.includes(demands.get(id).status) && counts.packets < PACKETS;
  for (let interval = Math.floor(nowUs() / interval_us) + 1; isWanted(); interval++) {
    await sleepUntil(interval * interval_us);
    if (!schedules.has(interval)) continue;
    const own = attemptsOf(schedules.get(interval)).filter(({ task }) => task.demand === id);
    schedules.delete(interval);
    for (const attempt of own) {
      await sleepUntil(attempt.startUs);
      if (!isWanted() || ended.has(id)) break;
      if (await runAttempt(attempt, demands.get(id).agreement)) counts.packets++;
      counts.attempts++;
      counts.generation_us += attempt.endUs - attempt.startUs - attempt.task.setup_us;
      counts.through_us = attempt.endUs;
    }
    if (own.length === 0) continue;
    console.log(`interval ${interval}: ${counts.packets} packets in ${counts.attempts} attempts`);
    // Not awaited, since the attempts must go on while the daemon is away.
    session.call("report", { demand: id, ...counts }).catch(fail);
  }

  if (counts.packets === PACKETS) {
    await session.call("report", { demand: id, ...counts });
    keep(await session.call("terminate", { demand: id }));
  }
  const { status, reason } = demands.get(id);
  if (status !== "satisfied") {
    throw new Error(`Demand ${id} ended as ${status}: ${reason?.message ?? "no reason was given"}`);
  }
  console.log(`demand ${id} is satisfied`);
}

function fail(error) {
  console.error(error.message);
  process.exit(1);
}

const words = process.argv.slice(2);
if (words.length < 3 || words.length > 4) {
  fail(new Error("usage: node end-node.js ENDPOINT NAME DESTINATION [KEY_FILE]"));
}
await main(...words).catch(fail);
process.exit(0);
