"""What the terminal shows: one screen at first, and any topic on request."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import FIXTURES, analyse, write_study
from rich.console import Console
from tables import saved

import consilience as cs
from consilience.cli.main import main
from consilience.messages import recorded, warning
from consilience.output import terminal
from consilience.output.sections import report_of
from consilience.output.wording import mc_error

LONG = "National survey of " + "very " * 30 + "many people"
TABLE = f"source,estimates,events,total,bias\n{LONG},p,40,400,\nReg,p,20,500,ratio 1 (0.5 to 2)\n"


def test_a_long_source_name_wraps(tmp_path, capsys):
    main(["fit", str(saved(tmp_path, TABLE))])
    rows = [line for line in capsys.readouterr().out.splitlines() if "very" in line]
    assert sum(row.count("very") for row in rows) >= 30 and max(map(len, rows)) < 140


def test_the_prior_predictive_check_shows_no_generated_name(tmp_path, capsys):
    main(["prior-predictive", str(saved(tmp_path, TABLE))])
    shown = capsys.readouterr().out
    assert "Bias in Reg" in shown and "bias.Reg" not in shown


def first_screen(record, after=(), width=None):
    return terminal.captured(
        lambda console: terminal.show_first_screen(report_of(record), console, "ask", after), width
    )


def printed(capsys, *arguments, status=0):
    assert main(list(map(str, arguments))) == status
    return capsys.readouterr()


def test_the_first_screen_has_every_finding_and_the_main_estimates(prenatal):
    assert len(first_screen(prenatal._record, ["Report: here"], 100).splitlines()) < terminal.SCREEN_LINES
    screen = first_screen(prenatal._record)
    *findings, _ = report_of(prenatal._record).findings
    assert [each.headline for each in findings if each.headline not in screen] == []
    assert all(str(each) in screen for each in findings if each.caution)
    assert re.search(r"MCSE\n.*\nYearly gain from testing all, £ +1,0\d0,000 .* [\d,]+\n", screen)


def test_with_no_room_a_finding_still_has_its_error_and_its_caveat(prenatal):
    lines = first_screen(prenatal._record, ["A warning."] * 45).splitlines()
    assert len(" ".join(lines)) < len(first_screen(prenatal._record))
    assert all("Monte Carlo error" in line for line in lines if line.startswith("- ") and re.search(r"£\d", line))
    for headline, caveat in {
        "Universal testing is the best": "The probability that it is the best is",
        "“Audit of low-risk cases” would not pay": "so it is rough",
        "No bias that was tried": "up to a factor of 100",
        "The decision stands": "any one source",
    }.items():
        assert [caveat in line for line in lines if line.startswith(f"- {headline}")] == [True]


def test_with_no_room_what_was_not_checked_is_still_said(tmp_path):
    model = "m ~ dflat(); for (i in 1:2) { z[i] ~ dpois(0.5 * pow(x[i] - m, 2) + 100); y[i] ~ dnorm(m, 1) }"
    model += "; a ~ dnorm(0, 1); w ~ dnorm(a, 1)"
    results = analyse(tmp_path, model, "list(z = c(0, 0), x = c(9, 9), y = c(9, 9), w = 0)", only="conflict", ess=400)
    assert "There was no check of" in first_screen(results._record, ["A warning."] * 45)


@pytest.mark.parametrize("topics", [None, ["decision"], ["methods"]])
def test_failure_to_converge_and_simulated_data_are_said_whatever_is_shown(prenatal, topics):
    record = replace(prenatal._record, document=prenatal._record.document | {"converged": False, "simulated": True})
    text = first_screen(record)
    if topics:
        text = terminal.captured(lambda console: terminal.show_topics(report_of(record), console, topics))
    opening = text[: text.index("Universal testing")]
    assert "Simulated data" in opening and "did not converge: do not rely" in opening and "NOT CONVERGED" in text


def test_show_prints_from_saved_results_what_analyse_printed(tmp_path, capsys):
    study = write_study(
        tmp_path, "for (i in 1:3) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 1)", "list(y = c(1, 2, 1), z = 1)"
    )
    command = ["analyse", study, "--ess", 200, "--out", tmp_path / "out"]
    first = printed(capsys, *command)
    assert first == printed(capsys, "show", tmp_path / "out") and "the data give z" in first.err
    assert "Overall fit" not in first.out
    assert re.search(r"consilience show \S*out TOPIC.* fit, conflict, .*all.\nReport: \S*report.html\n$", first.out)
    some = printed(capsys, *command, "--show", "fit,conflict")
    assert some == printed(capsys, "show", tmp_path / "out", "conflict", "fit")
    assert "Overall fit" in some.out and "The splits" in some.out and "Posterior estimates" not in some.out
    assert "nothing on decision" in printed(capsys, "show", tmp_path / "out", "decision").out
    only = printed(capsys, *command, "--only", "items").out
    assert "Fit of each observation" in only and "Posterior estimates" in only and "The splits" not in only


def test_all_has_every_finding_in_full_and_outdated_results_say_so_in_any_topic(prenatal, capsys):
    text = terminal.captured(lambda console: terminal.show_topics(report_of(prenatal._record), console, ["all"]))
    assert [finding for finding in prenatal.findings if finding not in text] == []
    assert "checks could mislead" in printed(capsys, "show", FIXTURES / "format-1-whole", "methods").out


def test_many_warnings_about_scenarios_are_counted_unless_one_did_not_converge(prenatal):
    document = prenatal._record.document
    first, second, failed = list(document["scenarios"])[:3]
    about = ["", first, first, second, failed]
    messages = [recorded([warning("any", f"Number {k}.")])[0] | {"scenario": name} for k, name in enumerate(about)]
    scenarios = document["scenarios"] | {failed: document["scenarios"][failed] | {"converged": False}}
    main, kept, count = terminal.first_screen_messages(document | {"messages": messages, "scenarios": scenarios})
    assert [main, kept] == [messages[0], messages[-1]]
    assert count["text"] == f"3 more warnings and notes are about the scenarios “{first}” and “{second}”."
    assert terminal.first_screen_messages(document | {"messages": messages[:3]}) == messages[:3]


def test_voi_shows_topics(tmp_path, capsys):
    x = np.random.default_rng(1).normal(size=500)
    np.savetxt(tmp_path / "outcomes.csv", np.c_[0 * x, x + 0.3], delimiter=",", header="old,new", comments="")
    assert re.search("new is the best.*add `--show TOPIC`", printed(capsys, "voi", tmp_path / "outcomes.csv").out, re.S)
    assert "The strategies" in printed(capsys, "voi", tmp_path / "outcomes.csv", "--show", "decision").out


@pytest.mark.parametrize(("topic", "meant"), [("conflcit", "conflict"), ("cross_validation", "fit")])
def test_an_unknown_topic_is_refused_before_sampling(tmp_path, capsys, topic, meant):
    said = printed(capsys, "analyse", "prenatal-hiv", "--show", topic, "--out", tmp_path / "out", status=2)
    assert f"Did you mean {meant}?" in said.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("width", [60, 80, 120])
def test_the_terminal_fits_its_width_and_cuts_no_number(prenatal, width):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, color_system=None, width=width)
    terminal.show_first_screen(report_of(prenatal._record), console, "ask")
    terminal.show_topics(report_of(prenatal._record), console, (), with_results=True)
    # The TOML of a minimal subset is for pasting, so it is left whole.
    assert max(len(line) for line in screen.getvalue().splitlines() if not line.startswith("keep = [")) <= width
    numbers = [word for word in repr(prenatal).split() if re.fullmatch(r"-?[£\d.,]{3,}", word)]
    assert len(numbers) > 400
    assert set(numbers) <= set(screen.getvalue().split())


@pytest.mark.parametrize(
    ("quantities", "heading"), [(["m"], "Mean"), (["exp(3 * m)"], "Median"), (["m", "exp(3 * m)"], "Estimate")]
)
def test_the_main_estimates_say_which_centre_they_are_and_give_its_error(tmp_path, quantities, heading):
    rest = f"quantities = {quantities}"
    record = analyse(tmp_path, "y ~ dnorm(m, 1); m ~ dnorm(0, 1)", "list(y = 1)", rest, only="summary")._record
    header, _, *rows = first_screen(record).partition("The main estimates\n")[2].splitlines()
    assert re.split("  +", header)[1] == heading and ("The others are means." in rows[len(quantities)]) == (
        heading == "Estimate"
    )
    for row in (line.split() for line in rows[: len(quantities)]):
        centre, error = ("mean", "mcse") if row[0] == "m" else ("median", "median_mcse")
        summary = record.document["summary"][row[0]]
        assert float(row[1].rstrip("*")) == pytest.approx(summary[centre], rel=0.005)
        assert row[1].endswith("*") == (centre == "median") and row[-1] == mc_error(summary[error])


def test_a_topic_has_the_cautions_that_other_sections_give_on_its_question(capsys):
    caution = "Caution: The decision depends on what is assumed."
    assert printed(capsys, "show", FIXTURES / "format-1-whole", "decision").out.count(caution) == 1
    assert printed(capsys, "show", FIXTURES / "format-1-whole", "decision", "scenarios").out.count(caution) == 1
    assert caution not in printed(capsys, "show", FIXTURES / "format-1-whole", "fit").out


def test_with_no_room_the_price_of_an_effect_is_still_said():
    assert "valued at £20,000" in first_screen(cs.load(FIXTURES / "format-1-whole")._record, ["A warning."] * 45)


def test_the_table_of_modes_leaves_room_for_the_findings(prenatal):
    document = prenatal._record.document
    modes = [{"chains": [chain], "summary": document["summary"]} for chain in (1, 2)]
    screen = first_screen(replace(prenatal._record, document=document | {"converged": False, "modes": modes}))
    assert f"10 of {len(document['summary'])} rows are shown" in screen and "no single estimate" in screen


@pytest.mark.parametrize(("budget", "skipped"), [(0, True), ("unlimited", False)])
def test_a_topic_that_the_budget_skipped_says_so(tmp_path, capsys, budget, skipped):
    study = write_study(tmp_path, "y ~ dnorm(m, 1); m ~ dnorm(0, 0.01)", "list(y = 1)")
    options = ["--only", "sensitivity", "--budget", budget, "--ess", 200, "--out", tmp_path / "out"]
    said = printed(capsys, "analyse", study, *options, "--show", "other-priors,bias").out
    assert ("nothing on other-priors and bias." if skipped else "nothing on bias.") in said
    assert ("The budget did not allow every check" in said) == skipped
