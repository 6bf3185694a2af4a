"""The tables, the first screen, the first page and the methods of a study of trials."""

import pytest
from trial_documents import (
    GREAT,
    accuracy,
    between,
    document,
    left_out,
    meta_analysis,
    model_fit,
    network,
    normal,
    pairwise,
    ranks,
    split,
    thresholds,
    with_splits,
)

from consilience.output import terminal
from consilience.output.overview import Overview
from consilience.output.sections import report_of


def tables(found):
    return {table.title: table for _, table in report_of(found).tables}


def cells(table):
    return {
        row[0].text: dict(zip(table.columns[1:], (cell.text for cell in row[1:]), strict=True)) for row in table.rows
    }


def first_screen(found):
    return terminal.captured(
        lambda console: terminal.show_first_screen(report_of(found), console, "ask", ["Report"]), 100
    )


def checked_pair(number):
    """An outcome with something to say under every heading, which differs with the number."""
    test = {"method": "Egger's", "trials": 13, "slope": 2.0, "slope_se": 0.6, "p": 0.004 if number % 2 else 0.5}
    return pairwise(
        heterogeneity=GREAT if number % 3 else None,
        better="lower",
        ranks=ranks(Drug=(0.99, 0.01), Placebo=(0.01, 0.99)),
        thresholds=thresholds(-0.3 if number % 2 else -0.76),
        small_study_effects=test,
        without={"Trial 1": left_out(-0.7, 0.2, 0.3 * number), "Trial 2": left_out(-0.75, 0.2, 0.05)},
    )


@pytest.fixture(scope="module")
def large():
    names = ["Placebo", *(f"Treatment with a long name, number {k}" for k in range(29))]
    designs = [(names[k % 7], names[7 + k % 23]) for k in range(500)]
    analysis = meta_analysis({name: -k / 20 for k, name in enumerate(names)}, designs, heterogeneity=GREAT)
    return document(with_splits(analysis, *(split(0.0001 * k) for k in range(1, 60))))


def test_the_league_table_reads_as_it_says():
    table = tables(document(network()))["League table"]
    assert "the row's treatment against the column's" in table.notes[0]
    found = cells(table)
    assert found["B"]["Placebo"] == "0.41 (0.27 to 0.60)*" and found["Placebo"]["B"] == "2.46 (1.66 to 3.64)*"
    assert found["A"]["Placebo"] == "0.82 (0.55 to 1.21)"


def test_a_league_of_thirty_has_every_pair_in_tables_that_fit_a_page(large):
    parts = [table for title, table in tables(large).items() if title.startswith("League table")]
    assert {(len(table.rows), len(table.columns)) for table in parts} == {(30, 6)}
    assert [name for table in parts for name in table.columns[1:]] == large["trials"]["outcome"]["treatments"]


def test_every_trial_is_tabulated_with_its_data(large):
    assert len(tables(large)["The trials and their data"].rows) == 1000
    row = cells(tables(document(pairwise()))["The trials and their data"])["Trial 1"]
    assert list(row.items())[:3] == [
        ("Drug", "11/100"),
        ("Placebo", "10/100"),
        ("Odds ratio (95% CI)", "0.61 (0.33 to 1.11)"),
    ]


def test_the_people_tested_add_up():
    (row,) = cells(tables(document(tests={"test": accuracy()}))["Among 1,000 people tested"]).values()
    # A quarter have the condition: 93% (85% to 97%) of 250, and 78% (70% to 85%) of 750.
    assert list(row.values()) == ["232 (212 to 242)", "18 (8 to 38)", "165 (112 to 225)", "585 (525 to 638)"]


@pytest.mark.parametrize("study", ["large", "six outcomes"])
def test_the_first_screen_keeps_its_size_and_every_caution(study, large):
    found = large if study == "large" else document(**{f"outcome {k}": checked_pair(k) for k in range(1, 7)})
    screen, findings = first_screen(found), report_of(found).findings
    assert len(screen.splitlines()) < terminal.SCREEN_LINES
    words = " ".join(screen.split())
    missing = [each for each in findings if each.headline not in words]
    assert not any(each.caution or each.section == "effects" for each in missing)
    assert not missing or f"{len(missing)} more finding" in words


def test_the_first_page_answers_each_question_that_the_trials_can():
    answers = Overview(report_of(document(checked_pair(1)))).answers
    assert [answer.points[0].finding.section for answer in answers[:4]] == [
        "effects",
        "agreement",
        "leave-one-out",
        "ranks",
    ]


def test_a_fit_alone_prints_the_effects_in_their_own_measure():
    text = terminal.captured(lambda console: terminal.show_summary(document(network()), console))
    assert "0.41 (0.27 to 0.60)" in text and "Effects against Placebo" in text


def test_the_methods_claim_only_the_checks_that_were_made():
    def methods(analysis):
        paragraphs, works = report_of(document(analysis)).methods
        return " ".join(paragraphs.values()), " ".join(work.title for work in works)

    text, titles = methods(network())
    assert "network meta-analysis of 6 trials of 3 treatments" in text and "Uniform(0, 5)" in text
    assert "binomial, with the logit link" in text and "consilience 0" in text
    assert not any(word in text for word in ("SUCRA", "unrelated", "direct evidence against", "small-study"))
    fits = {"random": model_fit(50), "unrelated": model_fit(51)}
    text, titles = methods(with_splits(network(models=fits), split(0.5)))
    assert "unrelated mean effects" in text and "Checking consistency" in titles and "common effect" not in text


def test_the_methods_say_which_outcomes_a_sentence_is_about():
    found = document(death=pairwise(), pain=pairwise(measure="risk ratio"))
    text = report_of(found).methods[0]["Meta-analysis"]
    assert text.count("We did a Bayesian") == 1 and "For pain: The measure was the risk ratio" in text


@pytest.mark.parametrize("lost", [["Placebo"], ["A"], ["B"], ["A", "B"], ["Placebo", "B"]])
def test_every_section_can_be_written_whichever_treatments_have_no_estimate(lost):
    known = [name for name in ("Placebo", "A", "B") if name not in lost]
    effects = {name: normal(-0.5, 0.6) for name in known[1:] if "Placebo" in known}
    analysis = with_splits(
        network(
            better="lower",
            uninformed=dict.fromkeys(lost, "it had no events"),
            risks={name: between(0.1, 0.2, 0.3) for name in ("Placebo", "A", "B")},
            absolute="risk",
            baseline_on="Placebo",
            models={"common": model_fit(50, effects=effects), "random": model_fit(51, effects=effects)},
            heterogeneity_priors={"wide": {"effects": effects, "changes": ["B against A"], "best": known[-1]}},
            without={"Trial 1": left_out(-0.7, 0.2, 0.3) | {"moved": ["B", "A"]}, "Trial 2": {"reason": "It failed."}},
        ),
        split(0.5),
    )
    if len(known) > 1:
        analysis["ranks"] = ranks(**{known[0]: (0.9, 0.1), known[1]: (0.1, 0.9)})
    report = report_of(document(analysis))
    assert any("cannot estimate" in each.headline for each in report.findings) and report.methods[0]
    assert all(len(row) == len(table.columns) for _, table in report.tables for row in table.rows)
    league = cells(tables(document(analysis))["League table"])
    assert {text for name in lost for text in league[name].values()} == {"not estimable", "–"}
    assert report.flat_tables()["effects"]
