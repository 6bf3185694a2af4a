// Errors, warnings and notes, each with a link to its cell or line where it has one.

import { button, h, sentence } from "./dom.js";

const placeOf = (problem, reveal) =>
  problem.file && reveal
    ? button(problem.place, () => reveal(problem), "link")
    : problem.place && h("span.place", problem.place);

export function errors(found, reveal) {
  const item = (error) =>
    h("li", [
      placeOf(error, reveal),
      h("p", h("strong", sentence(error.cause)), error.aside && ` (${error.aside})`),
      error.fix && h("p", error.fix),
    ]);
  return found.length > 0 && h("ul.errors", found.map(item));
}

/** Without `reveal` nothing is linked. */
export function warnings(found, reveal) {
  const item = (each) =>
    h(`li.is-${each.severity}`, [
      each.severity === "note" && h("span.tag", "Note"),
      placeOf(each, reveal),
      h("p", each.scenario && `Scenario “${each.scenario}”: `, sentence(each.cause), each.fix && ` ${each.fix}`),
    ]);
  return found.length > 0 && h("ul.warnings", found.map(item));
}

/** Those of a check or of results. What an earlier release kept has only their words. */
export const remarksOf = (answer) =>
  answer?.remarks ?? answer?.warnings.map((cause) => ({ severity: "warning", cause })) ?? [];
