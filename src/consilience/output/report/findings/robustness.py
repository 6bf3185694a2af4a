"""What the decision rests on, and whether it changes without some evidence or in another scenario."""

from collections.abc import Iterator

from consilience.analysis.results.document import Document, Outcome
from consilience.errors import listing
from consilience.output.report.findings.conflict import automatic_checks
from consilience.output.report.findings.decision import clear_choice
from consilience.output.report.findings.finding import Finding
from consilience.output.report.verdicts import disputes
from consilience.output.report.wording import Names


def support(document: Document, names: Names) -> Iterator[Finding]:
    if not (found := document.get("decision_support")):
        return
    if not found["has_data"]:
        detail = "The strategies are compared by the priors and the fixed values alone."
        yield Finding("No data bear on the decision.", detail, "decision", True)
    elif found["unidentified"]:
        lost = listing(list(map(names.in_a_sentence, found["unidentified"])), 4)
        detail = f"The decision needs {lost}, which the evidence does not determine; the priors fill the gap."
        yield Finding("The data alone cannot compare the strategies.", detail, "decision", True)


def robustness(document: Document, names: Names) -> Iterator[Finding]:
    """A refit in which a prior has taken the place of the evidence has no best strategy, however its draws fall."""
    if not (favourite := clear_choice(document)):
        return
    checks, scenarios = document.get("sources", {}), document.get("scenarios", {})
    choices = {f"without {name}": check["best"] if check["converged"] else "" for name, check in checks.items()}
    choices |= {f"in the scenario “{name}”": _best(scenario) for name, scenario in scenarios.items()}
    bare = [f"without {name}" for name, check in checks.items() if check["from_priors"]]
    bare += [f"in the scenario “{name}”" for name, scenario in scenarios.items() if scenario.get("from_priors")]
    changed = [f"{names.label(best)} is best {case}" for case, best in choices.items() if best not in ("", favourite)]
    unknown = [case for case, best in choices.items() if not best and case not in bare]
    section, caveats = "scenarios" if scenarios else "influence", []
    if bare:
        caveats.append(f"A prior takes the place of the evidence {listing(bare, 4)}, so there is then no answer.")
    if unknown:
        caveats.append(f"There is no clear answer {listing(unknown, 3)}.")
    if changed:
        # A scenario that leaves nothing out has changed the model, the data or the weights.
        assumed = any(not each["dropped"] and _best(each) not in ("", favourite) for each in scenarios.values())
        headline = f"The decision depends on {'what is assumed' if assumed else 'which evidence is used'}."
        yield Finding(headline, " ".join([f"{listing(changed, 4)}.", *caveats]), section, True)
    elif bare:
        yield Finding("The decision rests on evidence that nothing else can replace.", " ".join(caveats), section, True)
    elif len(unknown) < len(choices) and (found := document.get("decision_support")):
        left_out = bool(checks) and found["has_data"] and not found["unidentified"]
        cases = [
            case
            for case, made in (("when any one source is left out", left_out), ("in every scenario", scenarios))
            if made
        ]
        if left_out and _outlasts_any_one_source(document, names):
            headline = "No one source changes the decision, but those in conflict might."
            detail = (
                f"{names.label(favourite)} stays the best {listing(cases)}. Several sources may be at fault "
                "in the conflict, and they were not left out together."
            )
            if unknown:
                headline = "The decision was checked only in part."
                detail = f"{caveats[0]} Nor were the sources that are in conflict left out together."
            yield Finding(headline, detail, section, True)
        elif unknown and cases:
            headline = "The decision did not change where that could be checked."
            yield Finding(headline, caveats[0], section, True)
        elif cases:
            headline = (
                f"The decision {'stands when evidence is left out' if left_out else 'is the same in every scenario'}."
            )
            yield Finding(
                headline, f"{names.label(favourite)} stays the best {listing(cases)}.", section, reassures=True
            )


def _outlasts_any_one_source(document: Document, names: Names) -> bool:
    """Whether a conflict has several sources on a side, which stand in for whichever of them is left out."""
    checks = automatic_checks(document)
    found = list(disputes(checks).values())
    return (
        len(found) > 1
        or any(check.suspect and not check.examined for check in checks.values())
        or any(each.camps for each in found)
        or any(len(names.sources_of(checks[party].evidence)) > 1 for each in found for party in each.parties)
    )


def _best(scenario: Outcome) -> str:
    return clear_choice(scenario) if scenario["converged"] and not scenario.get("from_priors") else ""
