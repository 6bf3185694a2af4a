// The first page: ways to start, and the studies that are here already.

import { ask } from "./api.js";
import { complain, confirm } from "./dialogs.js";
import { announce, button, h, when } from "./dom.js";
import { asUpload, chooseFiles, onDrop } from "./uploads.js";

export const wordmark = () =>
  h("a.wordmark", { href: "#/", "aria-label": "Consilience: all studies" }, [
    h("img", { src: "/static/icon.svg", alt: "" }),
    h("span", "Consilience"),
  ]);

/** `what` may be a promise. */
export async function openStudy(what) {
  if (document.body.classList.contains("opening")) return;
  document.body.classList.add("opening");
  announce("Opening");
  try {
    location.hash = `#/${(await ask("POST", "", await what)).id}/evidence`;
  } catch (error) {
    complain("That could not be opened")(error);
  }
  document.body.classList.remove("opening");
}

export const openFiles = (files) => openStudy(asUpload(files).then((upload) => ({ files: upload })));

export async function home(signal) {
  const { folder, open, paths, examples } = await ask("GET", "");
  document.title = "Consilience";
  onDrop(openFiles, signal);
  const own = h("ul.rows", open.map(openRow), paths.map(pathRow));
  return h("div.home", [
    h("header", wordmark(), h("p.folder", { title: folder }, "Studies are saved in ", h("code", folder))),
    h("main", [
      h("h1", "What does all the evidence say, taken together?"),
      h("p.lead", "Combine your sources in one model, find where they conflict, and see what that does to a decision."),
      starts(),
      own.childElementCount > 0 && h("section", h("h2", "Your studies"), own),
      h("section", h("h2", "Examples"), h("ul.examples", examples.toSorted(firstThePaper).map(exampleCard))),
    ]),
  ]);
}

// The prenatal study is the quickest to run, and tables need no BUGS.
const firstThePaper = (a, b) => rank(b) - rank(a);
const rank = ({ name, bugs }) => 2 * name.startsWith("prenatal") + !bugs;

function starts() {
  const table = h("section.start", [
    h("h2", "Start from a table"),
    h("p", "A row for each result: its source, what it estimates, and its numbers. Type them, or paste from Excel."),
    h("div.actions", [
      button("New table", () => openStudy({ table: "blank" }), "primary"),
      button("See a worked table", () => openStudy({ table: "example" })),
    ]),
  ]);
  const trials = h("section.start", [
    h("h2", "Start from trials"),
    h("p", "Paste your extraction sheet as it is, for a meta-analysis, a network, or the accuracy of a test."),
    h("div.actions", [
      button("New sheet of trials", () => openStudy({ table: "trials" }), "primary"),
      button("See a network", () => openStudy({ example: "smoking-cessation" })),
    ]),
  ]);
  const files = h("section.start.drop", [
    h("h2", "Or drop your files here"),
    h(
      "p",
      "A workbook or a CSV file; or a BUGS model with its data and any study.toml. The originals stay as they are.",
    ),
    h(
      "div.actions",
      button("Choose files…", () => chooseFiles(openFiles)),
    ),
  ]);
  return h("div.starts", table, trials, files);
}

function openRow({ id, name, home: saved, edited, run, fingerprint, modified }) {
  const tags = [
    (edited || !saved) && h("span.tag.warm", saved ? "Unsaved edits" : "Draft"),
    run.state === "running" ? h("span.tag", "Running") : run.results === fingerprint && h("span.tag", "Has results"),
  ];
  const discard = () => ask("DELETE", `/${id}`).then(() => window.dispatchEvent(new Event("hashchange")));
  const lost = `${!saved ? "This draft and its" : edited ? "Its unsaved edits and its" : "Its"} results will be lost.`;
  const words = `${lost} No file of yours is deleted.`;
  const close = () => confirm(`Discard “${name}”?`, words, "Discard", () => discard().catch(complain("Not discarded")));
  return h("li", [
    h("a.row", { href: `#/${id}` }, h("span.name", name), tags, h("span.aside", when(modified))),
    h("button.quiet", { click: close, "aria-label": `Discard ${name}` }, "Discard"),
  ]);
}

function pathRow(path) {
  const name = path.replace(/\/study\.toml$/, "");
  const kind = path.endsWith("study.toml") ? "Study folder" : "File";
  return h(
    "li",
    button([h("span.name", name), h("span.aside", kind)], () => openStudy({ path }), "row"),
  );
}

function exampleCard({ name, title, simulated, bugs }) {
  const tags = [
    bugs ? "BUGS" : "Table",
    simulated && !/simulated/i.test(title) && "Simulated data",
  ];
  const about = h(
    "span.about",
    h("code", name),
    tags.map((tag) => tag && h("span.tag", tag)),
  );
  return h(
    "li",
    button([h("span.title", title), about], () => openStudy({ example: name }), "card"),
  );
}
