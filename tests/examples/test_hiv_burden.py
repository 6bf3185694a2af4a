"""The simulated burden example: its data are the generator's, and its planted bias is found and cleared."""

import shlex

from helpers import quietly, run

import consilience as cs
from consilience.examples import HOME, copy_example

FOLDER, PLANTED = HOME / "hiv-burden", -0.4
# A scenario with a bias has that source split, and no other. So a bias of 0 checks it as it stands.
SHORT_STUDY = """
model = "model.bug"
data = ["data.txt"]
quantities = ["all.undiagnosed"]
sources = { Source = ["y.african[3]"] }
bias = { Source = "dnorm(0, 4)" }
scenarios = [{ name = "As it stands", bias = { Source = 0 } }]
"""


def text_of(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def test_the_data_are_what_the_stated_command_prints():
    (command,) = (line for line in text_of("generator.toml").splitlines() if "consilience simulate" in line)
    assert run(*shlex.split(command.partition("consilience")[2]), cwd=FOLDER).stdout == text_of("data.txt")


def test_every_file_says_that_it_is_simulated():
    assert [file.name for file in FOLDER.iterdir() if "simulated" not in text_of(file.name).lower()] == []


def test_the_planted_bias_is_found_and_cleared_in_one_region(tmp_path):
    """The whole takes minutes. This has the largest region alone, and splits only the planted source."""
    copy_example("hiv-burden", tmp_path)
    model = text_of("model.bug").replace("r in 1:3", "r in 3:3").replace("[, ", "[3, ")
    (tmp_path / "model.bug").write_text(model, encoding="utf-8")
    (tmp_path / "study.toml").write_text(SHORT_STUDY, encoding="utf-8")
    found = quietly(cs.analyse, tmp_path, only="scenarios", ess=400, monitor="all.undiagnosed", budget=120).to_dict()
    plain, mended = (found["scenarios"][name] for name in ("As it stands", "With a bias in Source"))
    assert (plain["converged"], mended["converged"]) == (True, True)
    assert plain["conflict"]["Source"]["p"] < 0.001
    assert mended["conflict"]["Source"]["p"] > 0.05
    (bias,) = (row for name, row in mended["summary"].items() if "bias" in name)
    assert bias["q2.5"] < PLANTED < bias["q97.5"] < 0
