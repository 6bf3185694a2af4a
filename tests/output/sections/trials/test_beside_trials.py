"""The general sections of a study of trials neither repeat nor contradict those on the trials."""

import re

import pytest
from helpers import quietly
from trial_documents import GREAT, between, document, network, normal, pairwise, ranks, split, with_splits

import consilience as cs
from consilience.analysis.results.document import Record
from consilience.engine.graph.patterns.estimands import Scale
from consilience.inputs.tables.trials.dataset import Arm, Trial, TrialOutcome, TrialSettings
from consilience.output.beside_trials import trial_labels, uninformed_nodes
from consilience.output.blocks import Folded, Paragraph
from consilience.output.plots.chart import Chart
from consilience.output.section import Report
from consilience.output.sections import conflict, estimates, heterogeneity, report_of, trials
from consilience.output.trial_reading import how_read

# Simulated: two trials find a large benefit, and three none.
EVENTS = [(20, 100), (25, 110), (98, 100), (105, 100), (90, 95)]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rows = [
        f"Trial {k},Drug,{drug},1000\nTrial {k},Placebo,{placebo},1000\n" for k, (drug, placebo) in enumerate(EVENTS)
    ]
    sheet = tmp_path_factory.mktemp("trials") / "trials.csv"
    sheet.write_text("study,treatment,events,total\n" + "".join(rows))
    return report_of(quietly(cs.analyse, sheet, ess=200)._record)


def test_each_question_has_one_answer_with_no_generated_name(report):
    text = " ".join(map(str, report.findings))
    assert report.findings[0].section == "effects" or report.findings[0].leads
    assert text.count("I² is") == 1 and "The trials differ greatly" in text
    assert not re.search(r"effect\[|trial\.|No conflict was found|\bconsistent", text)
    assert not {"influence", "estimates", "heterogeneity", "precision"} & {each.section for each in report.findings}


def test_the_general_sections_are_folded_away_but_keep_their_tables(report):
    secondary = [chapter for chapter in report.chapters if chapter.is_secondary]
    assert {"graph", "conflict", "influence", "estimates"} <= {chapter.section.name for chapter in secondary}
    blocks = [block for chapter in secondary for block in chapter.blocks]
    assert all(
        block.supplementary if isinstance(block, Chart) else isinstance(block, Folded | Paragraph) for block in blocks
    )
    assert {"summary", "influence", "heterogeneity", "effects", "models"} <= report.flat_tables().keys()
    posterior = next(table for _, table in report.tables if table.title == "Posterior estimates")
    assert posterior.rows[0][0].text.startswith("log odds ratio of Drug against Placebo")


def test_the_methods_quote_the_dic_that_the_models_are_compared_by(report):
    assert f"was {report.document['fit']['residual_DIC']:.1f} (MCSE" in report.methods[0]["Fit"]


def test_the_general_sections_know_the_trials_nodes_by_treatment():
    found = document(network(uninformed={"B": "no events"}, nodes={"effect": "d", "risk": "p"}, absolute="risk"))
    found["summary"] = {f"{name}[{k}]": {} for name in "dp" for k in (1, 2, 3)}
    (analysis,) = found["trials"].values()
    analysis["baseline_on"] = "B"
    assert uninformed_nodes(found) == {"d[3]", "p[1]", "p[2]"}
    analysis["baseline_on"] = "Placebo"
    assert uninformed_nodes(found) == {"d[3]", "p[3]"}
    assert trial_labels(found)["d[2]"] == "log odds ratio of A against Placebo"
    assert trial_labels(found)["p[1]"] == "risk on Placebo"


def check(kind, p, **more):
    verdict = {"suspect": p < 0.1, "examined": p < 0.1, "conflicts_with": [], "explained_by": []}
    about = {"kind": kind, "evidence": ["y"], "unchecked": [], "converged": True, "skipped": False}
    return about | verdict | {"p": p, "p_adjusted": p, "detectable": 0.5, "scale": Scale.LOGIT, **more}


def said(found, *sections):
    return Report(Record(found, {}, {}, {}), [*trials.SECTIONS, *sections]).findings


def test_an_inconsistent_comparison_is_said_once_and_no_source_is_then_cleared():
    found = document(with_splits(network(), split(0.001)))
    loop = check("loop", 0.003, comparison=["outcome", "A", "Placebo"])
    found["conflict"] = {"Trial 1": check("source", 0.6), "Direct evidence on A against Placebo": loop}
    sections = [each.section for each in said(found, conflict.SECTION)]
    assert "inconsistency" in sections and "conflict" not in sections


def test_other_evidence_is_not_said_to_be_free_of_conflict_beside_trials():
    found = document(pairwise(heterogeneity=GREAT))
    found["study"]["sources"] = {"Survey": ["y"]}
    found["conflict"] = {"Survey": check("source", 0.6), "Trial 1": check("source", 0.6)}
    found["heterogeneity"] = {"the trials": {"groups": 13, "sd": GREAT, "i2": GREAT["i2"], "outcome": "outcome"}}
    findings = {each.section: each for each in said(found, conflict.SECTION, heterogeneity.SECTION)}
    assert findings["conflict"].headline.startswith("No one source stands out") and "heterogeneity" not in findings


def test_other_quantities_have_a_main_table_of_their_own():
    found = document(network())
    found["summary"] = {"effect[A]": normal(-0.2, 0.2), "prevalence": between(0.1, 0.2, 0.3)}
    found["study"]["quantities"] = list(found["summary"])
    tables = Report(Record(found, {}, {}, {}), [*trials.SECTIONS, estimates.SECTION]).main_tables(3, 60)
    assert [[row[0].text for row in table.rows] for table in tables] == [["B", "A"], ["prevalence"]]


def test_a_rank_cannot_be_taken_for_the_decision():
    found = document(pairwise(better="lower", ranks=ranks(Drug=(0.9, 0.1), Placebo=(0.1, 0.9))))
    ranked = next(each for each in trials.ranks.SECTION.findings[0].find(found | {"decision": {}}, None))
    assert ranked.headline.startswith("On the trials' outcome alone")


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (pairwise(), "change little"),
        (pairwise(effect=-0.2), "0.47 (0.32 to 0.69) in the main analysis, but 0.82 (0.55 to 1.21) in “Low risk”"),
        (pairwise(uninformed={"Drug": "no trial is left"}), "not settled"),
    ],
)
def test_a_scenario_is_compared_in_the_measure_and_never_by_a_prior(scenario, words):
    found = document(pairwise()) | {"scenarios": {"Low risk": document(scenario)}}
    (finding,) = (each for each in report_of(found).findings if each.section == "scenarios")
    assert words in str(finding) and finding.reassures == (words == "change little")


def test_the_reading_of_a_sheet_names_the_measure_the_reference_and_the_model():
    arms = tuple(Arm(name, None, events=5, total=50) for name in ("Placebo", "A", "B"))
    settings = TrialSettings("risk ratio", "Placebo", "common", covariates=("Dose",))
    outcome = TrialOutcome("death", None, ("Placebo", "A", "B"), (Trial("One", None, "binary", arms),), settings)
    assert how_read([outcome]) == [
        "death: 1 trial, 1 of more than two arms, with events of a total. The 3 treatments are Placebo, A and B. The "
        "measure is the risk ratio against Placebo, with a common effect. Nothing is ranked until you set better = "
        '"lower" or "higher". '
        "The model also has a regression on Dose."
    ]


def test_every_saved_cell_is_a_number_or_text(report):
    cells = [cell for rows in report.flat_tables().values() for row in rows for cell in row.values()]
    parts = [part for cell in cells for part in (cell if isinstance(cell, list) else [cell])]
    assert {type(part) for part in parts} <= {str, int, float, bool}
    assert "predictive_median" in report.flat_tables()["heterogeneity_priors"][0]
