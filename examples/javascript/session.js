// An end node's session with the daemon: requests, heartbeats and acknowledgements.

import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { decode, encode } from "@msgpack/msgpack";
import { parse } from "smol-toml";
import { Dealer } from "zeromq";

const REPEAT_MS = 2000;
const MISMATCH = "Give a key file if, and only if, the daemon uses keys.";

export const nowUs = () => Date.now() * 1000;

/** Emits "demand" and "schedule" for pushes, "ended" with an id, and "error" if it cannot go on. */
export class Session extends EventEmitter {
  #socket = new Dealer({ immediate: true, linger: 0, sendTimeout: 0, connectTimeout: 2000 });
  #waiting = new Map();
  #lastId = 0;
  #identity;
  #echo;

  constructor(endpoint, name, keyFile) {
    super();
    // It runs only its own demand, so it accepts none from others.
    this.#identity = { name, role: "end_node", boot: randomUUID(), accept_from: [] };
    if (keyFile) {
      const keys = parse(readFileSync(keyFile, "utf8"));
      this.#socket.curveServerKey = keys.server_key;
      this.#socket.curvePublicKey = keys.public_key;
      this.#socket.curveSecretKey = keys.secret_key;
    }
    const { events } = this.#socket;
    const giveUp = (cause) => () => this.emit("error", new Error(cause));
    events.on("handshake:error:auth", giveUp("The daemon refused the key."));
    events.on("handshake:error:protocol", giveUp(MISMATCH));
    this.#socket.connect(endpoint);
    this.#inBackground(this.#receive());
  }

  /** Waits for the daemon, and returns its welcome. */
  async start() {
    const welcome = await this.#register();
    this.#inBackground(this.#beat(welcome.heartbeat_us));
    return welcome;
  }

  /** Repeats the request until it is answered, which is safe for all but `measure`. */
  async call(type, fields) {
    for (;;) {
      const reply = await this.#ask(type, fields);
      if (reply?.type === "reply") return reply.result;
      if (reply?.code === "not_registered") await this.#register();
      else if (reply?.code === "rate_limited") await sleep(REPEAT_MS);
      else if (reply) throw new Error(`${reply.code}: ${reply.message}`);
    }
  }

  async #register() {
    const welcome = await this.call("register", this.#identity);
    this.#echo = { echo_us: welcome.now_us, echo_clock_us: nowUs() };
    return welcome;
  }

  /** The reply, or undefined if the request or its reply may have been lost. */
  async #ask(type, fields) {
    const id = ++this.#lastId;
    const reply = new Promise((resolve) => this.#waiting.set(id, resolve));
    try {
      await this.#socket.send(encode({ v: 1, type, id, ...fields }));
      return await Promise.race([reply, sleep(REPEAT_MS)]);
    } catch (error) {
      if (error.code !== "EAGAIN") throw error;
      await sleep(100); // There is no connection just now.
    } finally {
      this.#waiting.delete(id);
    }
  }

  async #beat(periodUs) {
    for (;;) {
      // Never repeated, since its clock reading would be stale.
      const reply = await this.#ask("heartbeat", { clock_us: nowUs(), ...this.#echo });
      if (reply?.type === "reply") {
        this.#echo = { echo_us: reply.result.now_us, echo_clock_us: nowUs() };
        for (const id of reply.result.ended) this.emit("ended", id);
      } else if (reply?.code === "not_registered") await this.#register();
      else if (reply && reply.code !== "rate_limited") throw new Error(reply.message);
      await sleep(periodUs / 1000);
    }
  }

  async #receive() {
    for await (const [frame] of this.#socket) {
      const message = decode(frame);
      // A lost acknowledgement needs no repeat, since the push then comes again.
      if (message.type === "demand") {
        const { id, sequence } = message.demand;
        this.emit("demand", message.demand);
        this.#inBackground(this.#ask("ack_demand", { demand: id, sequence }));
      } else if (message.type === "schedule") {
        const { component, interval } = message;
        this.emit("schedule", message);
        this.#inBackground(this.#ask("ack_schedule", { component, interval }));
      } else if (message.type === "reply" || message.type === "error") {
        this.#waiting.get(message.id)?.(message);
      }
    }
  }

  #inBackground(work) {
    work.catch((error) => this.emit("error", error));
  }
}
