"""A point before three digits, in a table whose other numbers have decimal commas."""

import pytest
from tables import data_of, refusal_of, saved

from consilience.inputs.study.reading import open_study

TABLE = (
    "source;estimates;estimate;se;events;total\nA;d;0,9;0,5\nB;d;{estimate};{se}\nC;p;;;1.125;2.250\n\n"
    "parameter;prior;formula\nd;-5000 to 5000\nk;;{value}\n\n"
    "strategy;cost;effect\nwillingness to pay;20.000\nNone;0;0\nTreat;1.125;{effect}\n"
)
PLAIN = {"estimate": "1,125", "se": "0,3", "value": "2", "effect": "d * k"}


@pytest.mark.parametrize(("place", "cell"), [("estimate", "C3"), ("se", "D3"), ("value", "C8"), ("effect", "C13")])
def test_an_amount_is_asked_about(tmp_path, place, cell):
    said = refusal_of(saved(tmp_path, TABLE.format(**PLAIN | {place: "1.125"})))
    assert f"cell {cell}" in said and "could be 1.125, or 1125" in said and "write 1,125" in said


def test_counts_and_money_are_thousands(tmp_path):
    path = saved(tmp_path, TABLE.format(**PLAIN))
    assert data_of(path)["estimate"] == [0.9, 1.125] and data_of(path)["total"] == [2250]
    assert "1125" in open_study(path).translation["study.toml"]
