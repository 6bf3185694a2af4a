// Answers to "what if these sources were off?", for one set of results. Each is kept under its own question.

import { Refusal, stream, unreachable } from "../api.js";

// Single sources are tried ahead of time only while that is this cheap.
const AHEAD = { sources: 24, runSeconds: 90, milliseconds: 10_000 };
const keyOf = (off) => JSON.stringify(off.toSorted());

export class Refits {
  #answers = new Map();
  #asking = null;
  #mayLookAhead;

  constructor(study, onAnswer) {
    Object.assign(this, { study, onAnswer, results: study.results });
    const { sources, seconds, checks } = this.results;
    this.suspects = checks.filter((check) => check.suspect).map((check) => check.source);
    this.likeliest = [...new Set([...this.suspects, ...sources])];
    this.#mayLookAhead = sources.length <= AHEAD.sources && seconds <= AHEAD.runSeconds;
  }

  /** Nothing yet; or estimates, which are `complete` once they have their checks; perhaps with a `failure`. */
  answerTo = (off) => this.#answers.get(keyOf(off));

  forget = (off) => this.#answers.delete(keyOf(off));

  #isSettled(off) {
    const answer = this.answerTo(off);
    return Boolean(answer?.complete || answer?.failure);
  }

  /** Work on this question, or if it is answered, on the one that is likeliest to come next. */
  pursue(off, likeliest = this.likeliest) {
    if (off.length && !this.#isSettled(off)) return this.#ask(off);
    if (this.#asking && !this.#asking.isWanted) return;
    const next = this.#mayLookAhead && document.hasFocus() && likeliest.find((name) => !this.#isSettled([name]));
    if (next) this.#ask([next], false);
    else if (!this.#answers.size) this.#ask([], false);
    else this.stop();
  }

  stop() {
    this.#asking?.controller.abort();
    this.#asking = null;
  }

  async #ask(off, isWanted = true) {
    const key = keyOf(off);
    if (this.#asking?.key === key) return;
    this.stop();
    const [controller, started] = [new AbortController(), performance.now()];
    this.#asking = { key, controller, isWanted };
    try {
      for await (const answer of stream(`/${this.study.id}/without`, { sources: off }, controller.signal)) {
        if (answer.cause) throw new Refusal(500, answer);
        if (answer.fingerprint !== this.results.fingerprint) throw new Error("The study has changed.");
        this.#answers.set(key, answer);
        this.onAnswer();
      }
      if (!off.length) this.#answers.set(key, { complete: true });
      else if (!this.#isSettled(off)) throw unreachable();
    } catch (failure) {
      if (controller.signal.aborted) return;
      this.#answers.set(key, { ...this.#answers.get(key), failure });
      this.#mayLookAhead = false;
    }
    if (controller.signal.aborted) return;
    this.#mayLookAhead &&= performance.now() - started < AHEAD.milliseconds;
    this.#asking = null;
    this.onAnswer();
  }
}
