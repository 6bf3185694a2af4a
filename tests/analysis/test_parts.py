"""The runner, and what it takes to add a part."""

import pytest
from helpers import analyse

import consilience as cs
from consilience.analysis import parts
from consilience.analysis.assembly import assemble
from consilience.analysis.budget import Budget, Demand, Ledger
from consilience.analysis.goodness_of_fit.assessment import ASSESSMENT
from consilience.analysis.results.document import Document
from consilience.analysis.runner import Part, Runner, with_needs
from consilience.engine.sampling.workers.cluster.shipping import packed, unpacked
from consilience.engine.sampling.workers.pool import Workers
from consilience.messages import note, recorded

MODEL, DATA = "for (i in 1:3) { y[i] ~ dnorm(m, 1) }; m ~ dflat()", "list(y = c(0, 1, 5))"


def without_the_worst(analysis):
    """A toy check: the mean of m without the observation that fits worst."""
    if not analysis.ledger.take("dropping the worst"):
        return None
    synthesis, items = analysis.synthesis, analysis[ASSESSMENT].items
    worst = max(items, key=lambda name: items[name]["deviance"])
    refit = synthesis.fit.without(
        synthesis.sources[worst], synthesis.fit.slots, synthesis.goal, synthesis.seeds / "toy"
    )
    return {"dropped": worst, "mean": refit.node_summaries(synthesis.quantities)["m"]["mean"]}


TOY = Part(
    "toy",
    without_the_worst,
    needs=(ASSESSMENT,),
    messages=lambda found, _: recorded([note("toy", f"{found['dropped']} was dropped.")] if found else []),
    demands=lambda analysis: [Demand("dropping the worst", 1, analysis.synthesis.refit_seconds)],
)


def test_a_part_in_the_list_gets_its_name_its_needs_its_budget_and_its_place_in_the_results(tmp_path, monkeypatch):
    with pytest.raises(cs.InputError, match="'toy' is not a part"):
        analyse(tmp_path, MODEL, DATA, only="toy")
    monkeypatch.setattr(parts, "PARTS", [*parts.PARTS, TOY])
    document = analyse(tmp_path, MODEL, DATA, only="toy").to_dict()
    assert document["toy"] == {"dropped": "y[3]", "mean": pytest.approx(0.5, abs=0.1)}
    assert "items" not in document
    assert [each["code"] for each in document["messages"]] == ["toy"]
    skipped = analyse(tmp_path, MODEL, DATA, only="toy", budget=0)
    assert "toy" not in skipped.to_dict() and "1 in dropping the worst" in skipped.warnings[0]
    assert "toy" not in analyse(tmp_path, MODEL, DATA, only="summary").to_dict()


def test_every_entry_is_in_the_documents_type_and_no_two_parts_share_a_name():
    assert {part.name for part in parts.PARTS if part.entry} <= Document.__annotations__.keys()
    every = with_needs(parts.PARTS)
    assert all(every[other.name] is other for part in every.values() for other in (*part.needs, *part.after))


def test_needs_run_once_and_first_and_only_listed_parts_are_entries():
    log = []

    def logged(name, **options):
        return Part(name, lambda _: log.append(name) or name, **options)

    shared, optional = logged("shared"), logged("optional")
    first, second = logged("first", needs=(shared,), after=(optional,)), logged("second", needs=(shared,))
    outcome = assemble(Runner([first, second], Ledger(Budget(), Workers(1))))
    assert log == ["shared", "first", "second"]
    assert list(outcome) == ["converged", "messages", "summary", "first", "second"]
    log.clear()
    assemble(Runner([first, optional], Ledger(Budget(), Workers(1))))
    assert log == ["shared", "optional", "first"]


def test_a_part_that_does_not_apply_is_not_run_and_nor_are_those_that_need_it():
    def fail(_):
        pytest.fail("It was run.")

    root = Part("root", fail, applies=lambda _: False, messages=lambda found, _: recorded([note("why", str(found))]))
    later = Part("later", lambda runner: [runner.get(root)], after=(root,), demands=lambda _: [])
    outcome = assemble(Runner([Part("leaf", fail, needs=(root,), demands=fail), later], Ledger(Budget(), Workers(1))))
    assert "leaf" not in outcome and outcome["later"] == [None]
    assert [each["code"] for each in outcome["messages"]] == ["why"]


def test_a_listed_part_stands_in_for_a_need_of_the_same_name():
    usual = Part("input", lambda _: 1)
    double = Part("double", lambda runner: 2 * runner[usual], needs=(usual,))
    assert Runner([double, Part("input", lambda _: 5)], Ledger(Budget(), Workers(1)))[double] == 10


def test_naming_a_refitting_part_runs_it_after_a_fit_that_did_not_converge(tmp_path, monkeypatch):
    monkeypatch.setattr("consilience.engine.sampling.fit.Fit.converged", False)
    held = analyse(tmp_path, MODEL, DATA, only="fit,items", ess=100).to_dict()
    assert "sources-unchecked" in [each["code"] for each in held["messages"]]
    forced = analyse(tmp_path, MODEL, DATA, only="influence", ess=100).to_dict()
    assert list(forced["influence"]) == ["y[1]", "y[2]", "y[3]"]


def test_every_parts_tasks_can_be_sent_to_a_cluster(tmp_path, monkeypatch):
    activities, real = set(), Workers.complete

    def sending(workers, activity, tasks):
        activities.add(activity)
        return real(workers, activity, dict(zip(tasks, unpacked(packed(list(tasks.values())), workers), strict=True)))

    rest = """
    decision = { net_benefit = { old = "0", new = "m - 1" } }
    sources = { A = "y[1:2]" }
    scenarios = [{ name = "less", drop = "y[1]" }]
    """
    study = tmp_path, MODEL.replace("1:3", "1:4"), "list(y = c(0, 0.2, 0.1, 7))", rest
    here = analyse(*study, ess=100).conflict
    monkeypatch.setattr(Workers, "complete", sending)
    sent = analyse(*study, ess=100)
    assert {"Finding which sources conflict", "Finding tipping points", "Valuing further research"} <= activities
    assert sent.conflict.equals(here) and sent.to_dict()["scenarios"]["less"]["converged"]
