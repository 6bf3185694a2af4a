// Requests to the server. The token is kept in local storage, which, unlike a cookie, belongs to this port alone.

import { recall, remember } from "./storage.js";

const OFFLINE = 0;
export const NO_TOKEN = 401;
let token = null;

export class Refusal extends Error {
  constructor(status, { cause, fix = "", reason = "" }) {
    super(cause);
    Object.assign(this, { status, fix, reason });
  }

  get isUnreachable() {
    return this.status === OFFLINE || this.status === NO_TOKEN;
  }
}

/** Move a token out of the address, where it would be seen. An old one, from a bookmark, displaces no good one. */
export async function takeToken() {
  const [, given] = location.hash.match(/^#token=([\w-]+)$/) ?? [];
  if (!given) return;
  history.replaceState(null, "", `/${recall("place") ?? ""}`);
  const trial = await fetch("/api/studies", { headers: { Authorization: `Bearer ${given}` } }).catch(() => null);
  if (trial?.status !== NO_TOKEN) remember("token", (token = given));
}

async function send(method, path, body, signal) {
  // After a restart, a tab that was left open finds the token that the new tab has stored.
  const headers = { Authorization: `Bearer ${recall("token") ?? token}`, "Content-Type": "application/json" };
  let response;
  try {
    response = await fetch(`/api/studies${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
  } catch (error) {
    throw signal?.aborted ? error : unreachable();
  }
  if (response.ok) return response;
  const unexplained = { cause: "consilience failed, through no fault of yours.", fix: "Please report it." };
  throw new Refusal(response.status, await response.json().catch(() => unexplained));
}

export const unreachable = () =>
  new Refusal(OFFLINE, { cause: "The server is not answering.", fix: "Start consilience serve again." });

export async function ask(method, path, body) {
  const response = await send(method, path, body);
  return response.json().catch(() => Promise.reject(unreachable()));
}

/** The answers of a request that gives a line of JSON for each. */
export async function* stream(path, body, signal) {
  const reader = (await send("POST", path, body, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

export async function download(path) {
  const response = await send("GET", path);
  const link = document.createElement("a");
  link.download = decodeURIComponent(response.headers.get("content-disposition").split("UTF-8''")[1]);
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
