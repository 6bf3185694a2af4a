// Errors, warnings and notes, each with a link to its cell or line where it has one.

import { button, h, sentence } from "./dom.js";

/** As in the terminal, a cause runs on from its place. It may start with a name, so its case is left alone. */
function placeOf(problem, reveal) {
  if (problem.file && reveal) return [button(problem.place, () => reveal(problem), "link"), ": "];
  return problem.place && [h("span.place", problem.place), ": "];
}

const causeOf = ({ place, scenario, cause }) => (place || scenario ? cause : sentence(cause));

export function errors(found, reveal) {
  const item = (error) =>
    h("li", [
      h("p", placeOf(error, reveal), h("strong", causeOf(error)), error.aside && ` (${error.aside})`),
      error.fix && h("p", error.fix),
    ]);
  return found.length > 0 && h("ul.errors", found.map(item));
}

/** Without `reveal` nothing is linked. */
export function warnings(found, reveal) {
  const item = (each) =>
    h(`li.is-${each.severity}`, [
      h("p", [
        each.severity === "note" && h("span.tag", "Note"),
        each.scenario && `Scenario “${each.scenario}”: `,
        placeOf(each, reveal),
        causeOf(each),
        each.fix && ` ${each.fix}`,
      ]),
    ]);
  return found.length > 0 && h("ul.warnings", found.map(item));
}

/** Those of a check or of results. What an earlier release kept has only their words. */
export const remarksOf = (answer) =>
  answer?.remarks ?? answer?.warnings.map((cause) => ({ severity: "warning", cause })) ?? [];
