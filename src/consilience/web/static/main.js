// Which screen the address asks for: #/ is the first page, and #/ID/VIEW is a study.

import { NO_TOKEN, takeToken } from "./api.js";
import { fill, h } from "./dom.js";
import { home, wordmark } from "./home.js";
import { Shell } from "./shell.js";
import { remember } from "./storage.js";
import { Study } from "./study.js";

const RETRY_MILLISECONDS = 1500;
const app = document.getElementById("app");
let leaving = new AbortController();
let shell = null;

async function route() {
  await takeToken();
  const [, id, view] = location.hash.match(/^#\/(\w+)(?:\/([\w-]+))?$/) ?? [];
  if (id && shell?.study.id === id) return shell.show(view);
  leaving.abort();
  leaving = new AbortController();
  shell = null;
  const { signal } = leaving;
  try {
    const screen = id ? await Study.open(id, signal) : await home(signal);
    if (signal.aborted) return;
    remember("place", id ? `#/${id}` : null);
    shell = id ? new Shell(screen, signal) : null;
    fill(app, shell?.element ?? screen);
    shell?.show(view);
  } catch (error) {
    if (signal.aborted) return;
    if (error.reason === "gone") return location.replace("#/");
    if (!app.querySelector(`.shut[data-status="${error.status}"]`)) fill(app, shut(error));
    if (!error.isUnreachable) throw error;
    setTimeout(() => signal.aborted || route(), RETRY_MILLISECONDS);
  }
}

function shut(error) {
  const locked = error.status === NO_TOKEN;
  const advice = "It is in the terminal where consilience serve is running, and changes each time that starts.";
  return h(
    "main.shut",
    { "data-status": String(error.status) },
    wordmark(),
    h("h1", locked ? "Open the address that was printed" : error.message),
    h("p", locked ? `That address holds the key to your studies. ${advice}` : error.fix),
  );
}

window.addEventListener("hashchange", route);
route();
