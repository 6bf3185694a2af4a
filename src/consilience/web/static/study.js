// One study as this tab knows it, kept in step with the server.
//
// It emits "change" whenever anything may have changed, and "files" first if the files were replaced from outside.
// Before that it emits "renamed", with the old and the new name, for each workbook that a save has spared.

import { ask } from "./api.js";
import { same } from "./dom.js";
import { THIS_TAB, recall, remember } from "./storage.js";

const PAUSE_IN_TYPING = 180;
const WAIT_FOR_CHECK = 1500;
const POLL = { idle: 1500, running: 300 };

export class Study extends EventTarget {
  check = null;
  results = null;
  /** Why the server cannot be reached, or will not take the edits. */
  trouble = null;
  /** Whether another tab changed the study while this one had edits of its own. */
  isForked = false;
  #unsent = new Map();
  #queue = Promise.resolve();
  #checking = null;
  #typing = 0;
  #polling = 0;

  static async open(id, signal) {
    const study = new Study(id, await ask("GET", `/${id}`), signal);
    await study.#loadResults();
    return study;
  }

  constructor(id, status, signal) {
    super();
    Object.assign(this, { id, signal });
    this.#take(status);
    this.#recover();
    window.addEventListener("beforeunload", (event) => this.#stash() || event.preventDefault(), { signal });
    window.addEventListener("focus", () => this.#poll(), { signal });
    signal.addEventListener("abort", () => setTimeout(() => this.#inTurn(() => this.#send()).catch(() => {})));
    this.#poll();
  }

  /** Whether something that was worked out from the files, such as a check or results, is of them as they now are. */
  isCurrent(answer) {
    return Boolean(answer) && !this.#unsent.size && answer.fingerprint === this.status.fingerprint;
  }

  get isSaved() {
    return this.status.saved && !this.#unsent.size;
  }

  /** Those of the last check, or else any that it took a run of the same files to find. */
  get errors() {
    const { check, status } = this;
    if (!check) return [];
    const wasRun = check.fingerprint === status.run.fingerprint;
    return wasRun && !check.errors.length ? (status.run.errors ?? []) : check.errors;
  }

  get isRunning() {
    return this.status.run.state === "running";
  }

  /** Whether the files are known to have errors, after a short wait for any check that is under way. */
  async hasErrors() {
    const deadline = performance.now() + WAIT_FOR_CHECK;
    while (!this.isCurrent(this.check) && performance.now() < deadline) {
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    return this.isCurrent(this.check) && !this.check.hasFailed && this.check.errors.length > 0;
  }

  /** Null removes the file. */
  edit(name, content) {
    if (content) this.files.set(name, content);
    else this.files.delete(name);
    this.#unsent.set(name, content);
    this.#stash();
    this.#emit();
    clearTimeout(this.#typing);
    this.#typing = setTimeout(() => this.#poll(), PAUSE_IN_TYPING);
  }

  addFiles = (files) => this.#act(() => ask("PATCH", `/${this.id}`, { revision: this.status.revision, files }));

  /** Set the key of study.toml at this path. Null removes it. */
  setKey = (setting, value) =>
    this.#act(() => ask("PATCH", `/${this.id}`, { revision: this.status.revision, setting, value }));

  run = () => this.#act(() => this.#command("POST"));

  cancel = () => this.#act(() => this.#command("DELETE"), false);

  /** The rest of its answer may be of another tab's revision, whose files this tab has not seen. */
  async #command(method) {
    return { ...this.status, run: (await ask(method, `/${this.id}/run`)).run };
  }

  save = (name) =>
    this.#act(async () => {
      const status = await ask("POST", `/${this.id}/save`, { revision: this.status.revision, name });
      // What was typed during the save belongs to the copy, which is the one that the study now uses.
      this.#unsent = new Map([...this.#unsent].map(([file, content]) => [status.renamed[file] ?? file, content]));
      for (const detail of Object.entries(status.renamed)) this.dispatchEvent(new CustomEvent("renamed", { detail }));
      return status;
    });

  loadFromDisk = () => this.#act(() => ask("PATCH", `/${this.id}`, { revision: this.status.revision, reload: true }));

  /** Settle a fork. This tab's version is then the whole of its files, so that two versions are never mixed. */
  resolve = (keepOurs) =>
    this.#act(async () => {
      const { files, ...status } = await ask("GET", `/${this.id}`);
      const ours = [...this.files].filter(([name, content]) => keepOurs && !same(content, files[name]));
      this.#unsent = new Map(ours.filter(([, content]) => "text" in content || "sheets" in content));
      this.isForked = false;
      this.#take({ ...status, files });
      this.#stash();
      return this.status;
    }, false);

  /** One request at a time, so that each knows the revision that the last one made. */
  #inTurn(task) {
    const done = this.#queue.then(task);
    this.#queue = done.catch(() => {});
    return done;
  }

  async #act(request, needsEdits = true) {
    try {
      return await this.#inTurn(async () => {
        if (needsEdits) await this.#send();
        if (needsEdits && this.isForked)
          throw new Error("This study was changed in another tab. Choose a version first.");
        const status = await request();
        await this.#takeOwn(status);
        this.#stash();
        return status;
      });
    } finally {
      this.#poll();
    }
  }

  async #send() {
    if (!this.#unsent.size || this.isForked) return;
    const sent = new Map(this.#unsent);
    try {
      const status = await ask("PATCH", `/${this.id}`, {
        revision: this.status.revision,
        files: Object.fromEntries(sent),
        marks: true,
      });
      for (const [name, content] of sent) if (this.#unsent.get(name) === content) this.#unsent.delete(name);
      await this.#takeOwn(status);
    } catch (error) {
      if (error.reason !== "revision") throw error;
      this.#meet(await ask("GET", `/${this.id}`));
    }
    this.#stash();
  }

  /** The answer to a request of ours, which may have brought in a file or renamed one. */
  async #takeOwn(status) {
    const isWhole = status.files || same(status.names.toSorted(), [...this.files.keys()].sort());
    const whole = isWhole ? status : await ask("GET", `/${this.id}`);
    if (whole.revision === status.revision) this.#take(whole);
  }

  /** The server has a revision that this tab did not make, or whose answer never came. */
  #meet(status) {
    this.isForked = [...this.#unsent].some(([name, content]) => !same(content, status.files[name] ?? null));
    if (this.isForked) return;
    this.#unsent.clear();
    this.#take(status);
  }

  #take({ files, ...status }) {
    this.status = status;
    if (!files) return;
    this.files = new Map(status.names.map((name) => [name, files[name]]));
    for (const [name, content] of this.#unsent) content ? this.files.set(name, content) : this.files.delete(name);
    this.dispatchEvent(new Event("files"));
  }

  /** Keep what the server has yet to get. The tab's own copy outlives a reload, and the shared one, the tab. */
  #stash() {
    const key = `unsent:${this.id}`;
    const unsent = this.#unsent.size ? { revision: this.status.revision, files: [...this.#unsent] } : null;
    if (unsent || same(recall(key), recall(key, THIS_TAB))) remember(key, unsent);
    return remember(key, unsent, THIS_TAB) || !unsent;
  }

  #recover() {
    const unsent = recall(`unsent:${this.id}`, THIS_TAB) ?? recall(`unsent:${this.id}`);
    if (!unsent) return;
    remember(`unsent:${this.id}`, unsent, THIS_TAB);
    const [status, files] = [this.status, Object.fromEntries(this.files)];
    this.#unsent = new Map(unsent.files);
    this.#take({ ...status, files, revision: unsent.revision });
    if (unsent.revision !== status.revision) this.#meet({ ...status, files });
    this.#stash();
  }

  async #poll() {
    clearTimeout(this.#polling);
    if (this.signal.aborted) return;
    try {
      await this.#inTurn(() => (this.#unsent.size && !this.isForked ? this.#send() : this.#refresh()));
      await this.#loadResults();
      this.trouble = null;
      this.#recheck();
    } catch (error) {
      this.trouble = error;
    }
    this.#emit();
    clearTimeout(this.#polling);
    this.#polling = setTimeout(() => this.#poll(), this.isRunning && !this.trouble ? POLL.running : POLL.idle);
  }

  async #refresh() {
    const status = await ask("GET", `/${this.id}?revision=${this.status.revision}`);
    if (status.files) this.#meet(status);
    if (this.isForked) this.status.run = status.run;
    else this.#take({ ...status, files: null });
    if (status.arrived.length && !this.isForked) {
      await this.#takeOwn(await ask("PATCH", `/${this.id}`, { revision: status.revision, files: {} }));
    }
  }

  async #loadResults() {
    const { results, state } = this.status.run;
    // A report's address dies with the server, and a second run of the same files has its own time.
    const key = [results, recall("token"), state === "done"].join();
    if (results && this.results?.key !== key) {
      const lost = (error) => (error.status === 404 ? null : Promise.reject(error));
      const found = await ask("GET", `/${this.id}/results`).catch(lost);
      this.results = found && { ...found, key };
    }
  }

  async #recheck() {
    const { fingerprint, names } = this.status;
    const isChecked = this.check?.fingerprint === fingerprint && same(this.check.names, names);
    if (this.#unsent.size || isChecked || this.#checking === fingerprint) return;
    this.#checking = fingerprint;
    const check = await ask("GET", `/${this.id}/check`).catch((error) => {
      const failure = {
        fingerprint,
        names,
        errors: [{ severity: "error", cause: error.message, fix: error.fix }],
        warnings: [],
        hints: {},
      };
      return error.isUnreachable || error.reason === "stopped" ? null : { ...failure, hasFailed: true };
    });
    if (this.#checking === fingerprint) this.#checking = null;
    if (check && (check.fingerprint === this.status.fingerprint || !this.isCurrent(this.check))) this.check = check;
    this.#emit();
  }

  #emit() {
    this.dispatchEvent(new Event("change"));
  }
}
