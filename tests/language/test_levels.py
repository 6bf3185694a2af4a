"""Levels in names: what is written reads back, and nothing with two readings is read."""

import random

import pytest

from consilience.errors import InputError, Source, Span
from consilience.glossary import renamed
from consilience.language.bugs.parser import parse_expression, parse_expressions, parse_model, parse_statements
from consilience.language.levels import element_name, levels_of, normalised, range_name, split_element
from consilience.language.syntax import Number, Range, Reference, compact, split_names

VARIABLES = frozenset({"x", "p", "N", "A", "B"})
PIECES = [*"ABNik123,[]()\"'\\#{}:;+-*/<>=.% “”‘’–é", "2020", "max", "/*", "drug"]


def span(text):
    return Span(Source("text", text), 0, len(text))


def positions(reference):
    return [int(index.value) for index in reference.indices]


def with_levels(*names):
    return levels_of({"x": [names]}, VARIABLES)


def test_every_name_reads_back():
    rng = random.Random(1)
    for _ in range(400):
        texts = (normalised("".join(rng.choices(PIECES, k=rng.randint(1, 4)))) for _ in range(5))
        names = list(dict.fromkeys(filter(None, texts)))
        levels = levels_of({"p": [names, None, names]}, VARIABLES)
        places = [[rng.randint(1, len(names)), 2, at] for at in range(1, len(names) + 1)]
        written = [element_name("p", place, levels["p"]) for place in places]
        listed = ",".join(written)
        assert list(map(positions, parsed := parse_expressions(span(listed), levels))) == places, listed
        assert compact(parsed[0].span.to(parsed[-1].span), parsed, levels) == listed
        assert split_names(listed) == written
        for name, (first, _, last) in zip(written, places, strict=True):
            assert split_element(name) == ("p", [names[first - 1], "2", names[last - 1]])
            assert renamed(f"in {name}, too", {name: "words"}) == "in words, too"
        model = parse_model(Source("m", f"model {{ y <- {' + '.join(written)} + 1 # remark\n}}"), levels)
        assert list(map(positions, model.statements[0].value.arguments[:-1])) == places, listed
        whole = parse_expression(span(range_name("p", [(1, len(names)), (1, 2), (1, 1)], levels["p"])), levels)
        ends = whole.indices[0].ends if len(names) > 1 else [whole.indices[0]] * 2
        assert [end.value for end in ends] == [1, len(names)]


@pytest.mark.parametrize(
    "level", ["None", "Group counselling", "15-24", "65+", "<5", "5-FU + LV", "a/b", "Crohn's (mild)", "2020", "i", "1"]
)
def test_a_level_with_one_reading_is_bare(level):
    levels = with_levels(level, "other")
    assert element_name("x", [1], levels["x"]) == f"x[{level}]"
    for typed in (level, f'"{level}"', f" “{level}” ", level.replace(" ", "  ").replace("-", "–")):
        assert positions(parse_expression(span(f"x[{typed}]"), levels)) == [1]


@pytest.mark.parametrize("level", ["2", "N", "A + B", "1+1", "3–1", "N-1", "1:2"])
def test_a_level_that_could_be_an_index_must_be_quoted(level):
    levels = with_levels(level, "other")
    assert element_name("x", [1], levels["x"]) == f'x["{level}"]'
    with pytest.raises(InputError, match="could be") as caught:
        parse_expression(span(f"2 * x[{level}]"), levels)
    assert caught.value.span.text == level
    assert parse_expression(span(f"x[({level})]"), levels) == parse_expression(span(f"x[({level})]"))


def test_commas_and_brackets_may_be_bare_where_the_levels_settle_it():
    levels = levels_of({"p": [["Drug, high", "Drug [old]"], ["a", "a, b"]]}, VARIABLES)
    found = parse_expressions(span("p[Drug, high, a, b], p[Drug [old],a]"), levels)
    assert list(map(positions, found)) == [[1, 2], [2, 1]]


def test_numbers_ranges_and_formulas_still_index():
    levels = with_levels("a", "b", "c")
    for text in ("x[2]", "x[1:2]", "x[]", "x[N - 1]", "x[p[2]]", "x[1 + 1]"):
        assert parse_expression(span(text), levels) == parse_expression(span(text))
    here = span("")
    assert parse_expression(span("x[b:c]"), levels) == Reference(
        here, "x", (Range(here, (Number(here, 2), Number(here, 3))),)
    )


def test_a_level_that_is_also_a_counter_is_refused_only_inside_its_loop():
    levels = with_levels("j", "k")
    with pytest.raises(InputError, match=r'Write "k" for the level, or \(k\) for the other'):
        parse_statements(span("for (k in 1:2) { y[k] <- x[k] }"), levels)
    inside, after = parse_statements(span("for (k in 1:2) { y[k] <- x[(k)] }; z <- x[k]"), levels)
    assert inside.value.indices[0].name == "k"
    assert positions(after.value) == [2]


def test_in_a_model_a_number_is_a_position_and_that_is_said():
    model = parse_model(Source("m", "x[1] <- 0"), with_levels("0", "1"))
    assert positions(model.statements[0].target) == [1]
    assert 'which is the level "0", and not as "1"' in model.warnings[0].text


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Self help", "Self-help"),
        ("Selfhelp", "Self-help"),
        ("Self-hlp", "Self-help"),
        ('"none"', "None"),
        ("15-25", "15-24"),
    ],
)
def test_a_misspelt_level_has_a_place_and_a_suggestion(typed, meant):
    with pytest.raises(InputError, match="is not a level of x") as caught:
        parse_expression(span(f"exp(x[{typed}]) + 1"), with_levels("None", "Self-help", "15-24"))
    assert (caught.value.span.text, caught.value.fix) == (typed, f"Did you mean {meant}?")
