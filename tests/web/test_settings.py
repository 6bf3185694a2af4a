"""A control changes one key of study.toml, and nothing else in its text."""

import pytest

from consilience.errors import InputError
from consilience.web.settings import with_setting

MODEL = 'model = "t.csv"\n'
BETTER = ["trials", "better"]


@pytest.mark.parametrize(
    ("before", "path", "value", "after"),
    [
        (MODEL.strip(), BETTER, "lower", f'{MODEL}\n[trials]\nbetter = "lower"\n'),
        ("[trials]\nbetter = 'higher' # why\n", BETTER, "lower", '[trials]\nbetter = "lower" # why\n'),
        ('[trials]\n# why\nbetter = "lower"\n', BETTER, None, "[trials]\n# why\n"),
        ("[trials]\n\n[labels]\n", BETTER, "lower", '[trials]\nbetter = "lower"\n\n[labels]\n'),
        ('[trials]\nc = [\n  "a", # one\n]\n', ["trials", "c"], ["a", "b"], '[trials]\nc = ["a", "b"]\n'),
        (
            '[trials.pain]\nbetter = "lower"\n',
            ["trials", 'a.b "c"', "better"],
            "higher",
            '[trials.pain]\nbetter = "lower"\n\n[trials."a.b \\"c\\""]\nbetter = "higher"\n',
        ),
        ('[trials.a]\nbetter = "x"\n', BETTER, "y", '[trials.a]\nbetter = "x"\n\n[trials]\nbetter = "y"\n'),
        (MODEL, BETTER, None, MODEL),
        ("[trials]\nbaseline = 0.1 # why\n", ["trials", "baseline"], "0.2", '[trials]\nbaseline = "0.2" # why\n'),
        ("[trials]\nclasses = true\n", ["trials", "classes"], None, "[trials]\n"),
    ],
)
def test_the_rest_of_the_text_is_kept(before, path, value, after):
    assert with_setting(before, path, value) == after


@pytest.mark.parametrize(
    ("study", "path", "value", "message"),
    [
        ('trials = { better = "higher" }', BETTER, "lower", "cannot be changed from here"),
        ("model = ", BETTER, "lower", "has an error"),
        (MODEL, ["model", "better"], "lower", "model is not a table"),
        (MODEL, ["model"], "other.csv", "which setting"),
        (MODEL, BETTER, 1, "A setting is text"),
    ],
)
def test_what_cannot_be_changed_is_refused(study, path, value, message):
    with pytest.raises(InputError, match=message):
        with_setting(study, path, value)
