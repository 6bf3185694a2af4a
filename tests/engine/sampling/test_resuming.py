"""An interrupted analysis goes on from what it had finished."""

import pytest
from helpers import quietly, run, write_study

import consilience as cs
from consilience.analysis import run as running
from consilience.engine.sampling import fit

MODEL = "for (g in 1:3) { for (j in 1:2) { y[g, j] ~ dnorm(t[g], 1) }; t[g] ~ dnorm(mu, 1) }; mu ~ dflat()"
DATA = "list(y = structure(.Data = c(3, 2, 0, 1, -1, 0), .Dim = c(3, 2)))"
REST = """bias = { "y[1,1]" = "dnorm(0, 1)" }
[decision]
net_benefit = { old = "0", new = "mu" }
[[scenarios]]
name = "s"
drop = "y[1, ]"
"""


@pytest.fixture
def fits(monkeypatch):
    """Counts the fits, and interrupts the one whose number is `fatal`."""
    real, state = fit._run_to_goal, {"count": 0, "fatal": None}

    def counting(*arguments):
        state["count"] += 1
        if state["count"] == state["fatal"]:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(fit, "_run_to_goal", counting)
    return state


def interrupted(study, folder, fits, fatal, **options):
    fits.update(count=0, fatal=fatal)
    with pytest.raises(KeyboardInterrupt):
        quietly(cs.analyse, study, ess=200, jobs=1, resume=folder, **options)
    fits.update(count=0, fatal=None)


def test_a_resumed_run_repeats_no_fit_and_gives_the_same_numbers(tmp_path, fits):
    study = write_study(tmp_path, MODEL, DATA, REST)
    whole, total = quietly(cs.analyse, study, ess=200), fits["count"]
    interrupted(study, tmp_path / "out", fits, fatal=9)
    resumed = quietly(cs.analyse, study, ess=200, resume=tmp_path / "out")
    assert resumed.to_dict() == whole.to_dict()
    assert total - 10 <= fits["count"] <= total - 8
    assert list((tmp_path / "out").iterdir()) == []


def test_parts_of_another_run_and_damaged_ones_are_not_used(tmp_path, fits):
    study = write_study(tmp_path, MODEL, DATA)
    interrupted(study, tmp_path / "out", fits, fatal=5, only="influence")
    write_study(tmp_path, MODEL, DATA.replace("3, 2, 0", "1, 2, 0"))
    expected = quietly(cs.analyse, study, ess=200, only="influence").to_dict()
    assert quietly(cs.analyse, study, ess=200, only="influence", resume=tmp_path / "out").to_dict() == expected
    interrupted(study, tmp_path / "out", fits, fatal=5, only="influence")
    for entry in (tmp_path / "out/.unfinished").iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert quietly(cs.analyse, study, ess=200, only="influence", resume=tmp_path / "out").to_dict() == expected


def test_the_command_resumes_and_says_so(tmp_path, fits):
    study = write_study(tmp_path, MODEL, DATA)
    interrupted(study, tmp_path / "out", fits, fatal=4, only="influence")
    done = run("analyse", study, "--ess", 200, "--only", "influence", "--out", tmp_path / "out")
    assert done.stderr.startswith("Resuming, with")
    assert not (tmp_path / "out/.unfinished").exists()


def test_the_cost_is_forecast_before_the_first_refit(tmp_path, monkeypatch):
    from consilience.analysis.options import Options
    from consilience.engine.sampling.workers.pool import Workers
    from consilience.inputs.study.reading import open_study

    workers, seen, real = Workers(2), [], fit._run_to_goal
    monkeypatch.setattr(fit, "_run_to_goal", lambda *a: (seen.append(list(workers.forecasts)), real(*a))[1])
    running.run_study(
        open_study(write_study(tmp_path, MODEL, DATA.replace("3, 2, 0", "1, 0, 0"))), Options(ess=200), workers
    )
    assert seen[0] == []
    assert seen[1][0].startswith(f"The checks need {len(seen) - 1} refits, or about 5 seconds on 2 cores")
