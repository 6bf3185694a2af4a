// What the user must know whichever view is open: a lost server, a rival version, or a run that did not finish.

import { NO_TOKEN } from "./api.js";
import { complain, confirm } from "./dialogs.js";
import { button, deliberateButton, listing, notice, refill, sentence } from "./dom.js";

export function banners(element, study, shell) {
  const { trouble, isForked, status } = study;
  const matters = status.run.state === "failed" || !study.isCurrent(study.results);
  const ending = study.isCurrent(status.run) && matters ? status.run : {};
  const outcome = [ending.state, ending.cause, ending.errors];
  const state = [trouble?.message, isForked, status.changed_on_disk, outcome, shell.news];
  const dismiss = () => shell.tell(null);
  refill(element, state, () => [
    trouble && troubled(trouble),
    isForked && forked(study),
    status.changed_on_disk.length > 0 && changedOnDisk(study, shell),
    unfinished(ending, shell),
    shell.news && notice(...shell.news, button("Dismiss", dismiss)),
  ]);
}

function troubled(trouble) {
  if (!trouble.isUnreachable) return notice("caution", sentence(trouble.message), trouble.fix);
  const kept = "Your edits are kept in this browser until then.";
  return trouble.status === NO_TOKEN
    ? notice("caution", "The server has restarted.", `Open the new address that it printed. ${kept}`)
    : notice("caution", trouble.message, `${trouble.fix} ${kept}`);
}

function forked(study) {
  const keep = (ours) => () => study.resolve(ours).catch(complain("That did not work"));
  const choices = [button("Keep this tab's version", keep(true)), button("Take the other version", keep(false))];
  return notice("caution", "This study was changed in another tab.", "Your latest edits here are on hold.", ...choices);
}

function changedOnDisk(study, shell) {
  const load = () => study.loadFromDisk().catch(complain("The files were not loaded"));
  const words = "The edits that you made here and did not save will be lost.";
  const loadWithCare = () => (study.status.edited ? confirm("Load what is on disk?", words, "Load", load) : load());
  return notice(
    "caution",
    `${listing(study.status.changed_on_disk)} changed on disk.`,
    "What you see here, results included, is of the earlier version.",
    button("Load from disk", loadWithCare),
    button("Save this version as…", () => shell.saveAs()),
  );
}

function unfinished({ state, cause, fix, errors }, shell) {
  const resume = deliberateButton("Resume", () => shell.run());
  const kept = "What it had finished is kept.";
  const placed = errors?.find((error) => error.file);
  const link = placed && button(`Go to ${placed.place}`, () => shell.reveal(placed));
  if (state === "failed") return notice("caution", "The run failed.", `${sentence(cause)} ${fix}`, link);
  if (state === "cancelled") return notice("", "The run was cancelled.", kept, resume);
  return state === "interrupted" && notice("", "The server stopped during the run.", kept, resume);
}
