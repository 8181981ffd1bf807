// One of the daemon's routes, of which the page wants the latest answer to the latest query.

const ASK_AGAIN_MS = 700;

class Question {
  #query = null;
  #answer = null;
  #askedMs = -Infinity;
  #isAsking = false;

  constructor(route, onAnswer) {
    Object.assign(this, { route, onAnswer });
  }

  /** Never waits. One request at a time is under way, however fast the viewer types. */
  latest(pairs) {
    const query = `${new URLSearchParams(pairs)}`;
    if (query !== this.#query)
      [this.#query, this.#answer, this.#askedMs] = [query, null, -Infinity];
    if (!this.#isAsking && performance.now() > this.#askedMs + ASK_AGAIN_MS) this.#ask(query);
    return this.#answer;
  }

  async #ask(query) {
    this.#isAsking = true;
    const answer = await this.#fetch(query);
    this.#isAsking = false;
    if (query === this.#query) {
      this.#askedMs = performance.now();
      // While the daemon is away, the page says so and keeps what it last heard.
      this.#answer = answer ?? this.#answer ?? { error: "the daemon is not answering" };
    }
    this.onAnswer();
  }

  async #fetch(query) {
    try {
      const signal = AbortSignal.timeout(TIMEOUT_MS.bulk);
      const response = await fetch(`page/${this.route}?${query}`, { signal });
      if (response.ok) return await response.json();
      return response.status > 500 ? null : { error: (await response.text()).trim() };
    } catch {
      return null;
    }
  }
}
