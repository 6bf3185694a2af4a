// What a run is doing, under the header, and the way to cancel it.

import { complain } from "./dialogs.js";
import { counted, deliberateButton, h } from "./dom.js";

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export class Progress {
  constructor(study) {
    this.study = study;
    this.activity = h("strong", { role: "status" });
    this.counts = h("span.counts");
    this.forecast = h("span.forecast");
    this.bar = h("progress", { "aria-label": "Progress of this step" });
    const cancel = deliberateButton("Cancel", () => study.cancel().catch(complain("The run was not cancelled")));
    this.element = h("div.progress", this.activity, this.bar, cancel, this.counts, this.forecast);
  }

  update() {
    const { run } = this.study.status;
    this.element.hidden = !this.study.isRunning || Boolean(this.study.trouble?.isUnreachable);
    if (this.element.hidden) return;
    const { activity = "Starting", finished, tasks, draws, seconds, forecast = "" } = run;
    if (this.activity.textContent !== activity) this.activity.textContent = activity;
    if (tasks) this.bar.value = finished / tasks;
    else this.bar.removeAttribute("value");
    const counts = [tasks && `${finished} of ${tasks}`, draws && counted(draws, "draw"), clock(seconds)];
    this.counts.textContent = counts.filter(Boolean).join(" · ");
    this.forecast.textContent = this.study.isCurrent(run) ? forecast : "This run does not have your latest edits.";
  }
}
