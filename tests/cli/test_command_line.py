"""The commands, most in a process of their own."""

import json
import math
import os
import re
import select
import signal
import subprocess
import sys
from functools import partial

import pytest
from helpers import COMMAND, run, write_study

import consilience as cs
from consilience.cli.main import main

MODEL, DATA = "for (i in 1:2) { y[i] ~ dnorm(m[i, 1], 1); m[i, 1] ~ dnorm(0, 1) }; s <- m[1, 1]", "list(y = c(1, 2))"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "trial").mkdir()
    return write_study(tmp_path / "trial", MODEL, DATA)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, consilience.cli.main as cli; cli.main([]); sys.exit(bool({'numpy', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_json_is_alone_on_stdout_and_writes_nothing(study):
    (study / "more.txt").write_text("list(unused = 1)")
    done = run("fit", "model.bug", "data.txt", "--json", "more.txt", "--monitor", "m[2,1]", "--monitor", "s", cwd=study)
    document = json.loads(done.stdout)
    assert (done.returncode, list(document["summary"])) == (0, ["m[2,1]", "s"])
    assert (
        done.stderr == f"{document['warnings'][0]}\n" == "Note: the data give unused, which the model does not use.\n"
    )
    assert "unused" in done.stderr
    assert len(list(study.iterdir())) == 4


def test_analyse_saves_under_the_name_of_the_study(study, tmp_path):
    done = run("analyse", "trial/study.toml", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[-1] == f"Report: {os.path.join('trial-results', 'report.html')}"
    assert (tmp_path / "trial-results/report.html").exists()


def test_the_budget_reaches_the_analysis(study, monkeypatch, capsys):
    def refuse(study, options, workers):
        raise cs.InputError(f"a budget of {options.budget}")

    # In this order, or a first import of the interface would keep the stand-in for good.
    monkeypatch.setattr("consilience.api.model.run_study", refuse)
    monkeypatch.setattr("consilience.analysis.run.run_study", refuse)
    for words, budget in (([], None), (["--budget", "90"], 90.0), (["--budget", "unlimited"], math.inf)):
        assert main(["analyse", str(study), "--json", *words]) == 2
        assert f"a budget of {budget}" in capsys.readouterr().err
        for call in (partial(cs.analyse, study), partial(cs.analyse, cs.Model(MODEL, DATA))):
            with pytest.raises(cs.InputError, match=f"a budget of {budget}"):
                call(budget=budget)
    with pytest.raises(SystemExit):
        main(["analyse", str(study), "--budget", "soon"])
    assert "not a number of seconds" in capsys.readouterr().err


def test_a_prior_predictive_page_replaces_an_earlier_one_but_not_the_users(study):
    command = ["prior-predictive", str(study), "--out", str(study / "out")]
    assert [main(command), main(command)] == [0, 0]
    (study / "out/prior-predictive.html").write_text("mine")
    assert main(command) == 2


def test_check_describes(study):
    found = json.loads(run("check", study, "--json").stdout)
    assert (found["observations"], found["parameters"], found["calculated"]) == ({"y": 2}, {"m": 2}, {"s": 1})


def test_bad_input_exits_with_2(study):
    (study / "model.bug").write_text("model {\n  y ~ dnrom(0, 1)\n}")
    done = run("analyse", "study.toml", "--json", cwd=study)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("model.bug:2:7: dnrom is not a distribution.")


def test_a_destination_that_cannot_be_used_is_refused_before_sampling(study):
    done = run("fit", study, "--out", study / "data.txt" / "results")
    assert (done.returncode, done.stdout) == (2, "")
    assert "data.txt is not a folder" in done.stderr


def test_failure_to_converge_exits_with_3_and_still_saves(study):
    write_study(study, "y ~ dnorm(m * m, 100); m ~ dnorm(0, 0.1)", "list(y = 9)")
    for name, start in (("a", 3), ("b", -3)):
        (study / name).write_text(f"list(m = {start})")
    done = run("fit", ".", "--inits", "a", "--inits", "b", "--out", "out", cwd=study)
    assert done.returncode == 3
    assert "NOT CONVERGED" in done.stdout
    assert json.loads((study / "out/results.json").read_text())["converged"] is False


def test_examples_are_listed_and_copied_but_never_over_a_file(tmp_path):
    listed, simulated = run("examples").stdout, json.loads(run("examples", "--json").stdout)["simulated"]
    assert re.search("^prenatal-hiv +Prenatal HIV", listed, re.MULTILINE)
    assert [line.split()[0] for line in listed.splitlines() if "simulated data" in line.lower()] == simulated
    assert run("examples", "prenatal-hiv", tmp_path).returncode == 0
    (tmp_path / "model.bug").write_text("mine")
    assert run("examples", "prenatal-hiv", tmp_path).returncode == 2
    assert (tmp_path / "model.bug").read_text() == "mine"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_leaves_earlier_results_whole(study):
    run("fit", study, "--out", study / "out")
    before = (study / "out/results.json").read_bytes()
    # Days of sampling: the test can end only if the interrupt is obeyed.
    write_study(
        study, "for (i in 1:100000) { z[i] <- sin(i); z[i] ~ dnorm(cos(m * i / 1.0E7), 1) }; m ~ dnorm(0, 1)", "list()"
    )
    screen, terminal = os.openpty()
    command = [*COMMAND, "fit", study, "--out", study / "out", "--ess", "10000000", "--monitor", "m"]
    process = subprocess.Popen(command, stderr=terminal, env={**os.environ, "TERM": "xterm"})
    shown = b""

    def read_until(text):
        nonlocal shown
        while text not in shown:
            assert select.select([screen], [], [], 120)[0], shown
            shown += os.read(screen, 4096)

    try:
        read_until(b"Sampling (")
        while b"(0 draws" in shown:
            shown = b""
            read_until(b" draws")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        read_until(b"Interrupted")
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)
    assert b"Traceback" not in shown
    assert b"panicked" not in shown
    assert (study / "out/results.json").read_bytes() == before
