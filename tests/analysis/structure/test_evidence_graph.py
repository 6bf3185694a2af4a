"""The evidence graph says what the model says, stays on the page, and marks what the findings name."""

import itertools
import json
import random
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import pytest
from helpers import fit, write_study

from consilience import examples
from consilience.analysis.problem.problem import pose
from consilience.analysis.structure.evidence_graph import structure_of
from consilience.inputs.study.reading import open_study
from consilience.output.diagram import evidence_graph, graph_figure
from consilience.output.diagram.composition import compose
from consilience.output.diagram.scene import Text
from consilience.output.sections.conflict import conflicts

SVG = "{http://www.w3.org/2000/svg}"
ITEM_2, ITEM_4 = "Item 2 (share who inject drugs)", "Item 4 (HIV in drug users)"


@cache
def example(name):
    return structure_of(pose(open_study(name)))


def built(folder, model, data="list(unused = 1)", rest=""):
    return structure_of(pose(open_study(write_study(folder, model, data, rest))))


def node_of(structure, label):
    (node,) = (node for node in structure["nodes"] if node["label"].startswith(label))
    return node


def basics_above(structure, node):
    parents = [structure["nodes"][parent] for parent in node["parents"]]
    return set().union(*({up["label"]} if up["role"] == "basic" else basics_above(structure, up) for up in parents))


def plates_of(structure, label):
    return [structure["plates"][plate] for plate in node_of(structure, label)["plates"]]


def words(svg):
    """What each shape shows, by the first line of its tooltip."""
    return {
        group.find(f"{SVG}title").text.split("\n")[0]: " ".join(text.text or "" for text in group.iter(f"{SVG}text"))
        for group in ElementTree.fromstring(svg).iter(f"{SVG}g")
    }


def check(p, adjusted, kind="source", **others):
    blame = {"suspect": adjusted < 0.1, "examined": adjusted < 0.1, "conflicts_with": [], "explained_by": []}
    return {"kind": kind, "evidence": [], "nodes": [], "p": p, "p_adjusted": adjusted, **blame, **others}


def pair(adjusted):
    return {
        ITEM_2: check(0.011, 0.2, examined=True, conflicts_with=[ITEM_4]),
        ITEM_4: check(0.002, adjusted, conflicts_with=[ITEM_2]),
    }


def assert_tidy(structure, conflict=None):
    """Nothing overlaps or leaves the page, and a plate holds its own nodes and no others."""
    scene = compose(structure, conflict or {}, ())
    assert scene.width <= 1100 and scene.height <= 1.45 * scene.width

    def box(group):
        xs, ys = zip(group.items[0].start, *itertools.chain(*group.items[0].segments), strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def apart(one, other):
        return one[2] < other[0] or other[2] < one[0] or one[3] < other[1] or other[3] < one[1]

    shapes = [group for group in scene.groups if group.tooltip and isinstance(group.items[-1], Text)]
    boxes, plates = list(map(box, shapes)), list(map(box, scene.groups[: len(structure["plates"])]))
    assert all(apart(*each) for each in itertools.combinations(boxes, 2))
    for node, own in zip(structure["nodes"], boxes, strict=True):
        assert 0 < own[0] < own[2] < scene.width and 0 < own[1] < own[3] < scene.height
        for number, plate in enumerate(plates):
            inside = plate[0] < own[0] and plate[1] < own[1] and own[2] < plate[2] and own[3] < plate[3]
            assert inside if number in node["plates"] else apart(own, plate)


def test_each_prenatal_source_depends_on_what_table_1_of_the_paper_says():
    structure = example("prenatal-hiv")
    table = ["a", "b", "c", "d", "abde", "abcde", "abcdefgh", "abdegh", "abcdefgh", "g", "w", "abdew"]
    for number, parameters in enumerate(table, 1):
        assert basics_above(structure, node_of(structure, f"Item {number} ")) == set(parameters)
    assert basics_above(structure, node_of(structure, "Decision")) == {*"abeh", "shortfall"}
    assert structure["plates"] == structure["notes"] == []


def test_a_network_is_drawn_in_nested_plates_and_says_what_it_skips():
    structure = example("network-meta-analysis")
    assert plates_of(structure, "Trial 1 (ACD) and 23 more") == ["i = 1 to 24", "k in 1:na[i]"]
    assert (plates_of(structure, "mu[i]"), plates_of(structure, "sd")) == (["i = 1 to 24"], [])
    assert [node_of(structure, each)["role"] for each in ("sd", "delta", "p[")] == ["basic", "random", "functional"]
    assert "w[i,k]" in structure["notes"][0]


@pytest.mark.parametrize("name", examples.titles())
def test_every_example_is_tidy_and_shows_all_its_sources(name):
    structure = example(name)
    assert_tidy(structure)
    assert {source for node in structure["nodes"] for source in node["sources"]} == set(open_study(name).sources)


@pytest.mark.parametrize("spelling", ["{}.{}", "{}[{}]"])
def test_rows_of_a_table_share_a_plate_if_they_depend_on_the_same_parameters(tmp_path, spelling):
    rows, name = range(1, 91), spelling.format
    model = "a ~ dunif(0, 1); b ~ dunif(0, 1)\n" + "\n".join(
        f"{name('p', i)} <- {'a * b' if i % 3 else 'a'}; {name('r', i)} ~ dbin({name('p', i)}, 9)" for i in rows
    )
    data = f"r = c({', '.join('3' * 90)})" if "[" in spelling else ", ".join(f"r.{i} = 3" for i in rows)
    sources = "[sources]\n" + "".join(f'"Survey {i}" = ["{name("r", i)}"]\n' for i in rows)
    structure = built(tmp_path, model, f"list({data})", sources)
    assert basics_above(structure, node_of(structure, "Survey 1 and 59 more")) == {"a", "b"}
    assert basics_above(structure, node_of(structure, "Survey 3 and 29 more")) == {"a"}
    assert plates_of(structure, "Survey 3 ") == ["30 rows"]
    shown = words(evidence_graph(structure, {"Survey 60": check(1e-5, 1e-3)}, off=["Survey 2"]))
    assert "Survey 60 p < 0.001, conflict" in shown["Survey 3 and 29 more"]
    assert "Switched off: Survey 2" in shown["Survey 1 and 59 more"] and "60" not in shown["Survey 1 and 59 more"]


def test_many_observations_take_no_room_and_their_conflicts_are_still_named(tmp_path):
    model = "m ~ dnorm(0, 1); for (i in 1:2000) { u[i] ~ dnorm(m, 1); y[i] ~ dnorm(u[i], 1) }"
    structure = built(tmp_path, model, f"list(y = c({', '.join('1' * 2000)}))")
    assert len(json.dumps(structure)) < 1000
    conflict = {f"y[{i}]": check(1e-9 * i, 1e-3) for i in range(7, 57)}
    conflict["Prior of m"] = check(0.004, 0.08, "prior")
    conflict["Contrast"] = check(0.001, 0.01, "split", nodes=["exp(m)"], examined=False)
    svg = evidence_graph(structure, conflict)
    assert all(text in words(svg)["y[i]"] for text in ("2,000 observations", "y[7]", "and 47 more"))
    assert "Prior of m p = 0.004, possible conflict" in words(svg)["m"]
    assert "Contrast: p = 0.001, conflict." in svg
    assert_tidy(structure, conflict)


def test_hundreds_of_variables_are_folded_without_losing_a_path(tmp_path):
    chooser = random.Random(1)
    names = ["v" + "".join(letters) + "x" for letters in itertools.product("abcdefg", repeat=3)]
    above = {name: {name} for name in names[:80]}
    model = [f"{name} ~ dnorm(0, 1)" for name in above]
    for at, name in enumerate(names[80:], 80):
        one, other = chooser.sample(names[: min(at, 260)], 2)
        above[name] = above[one] | above[other]
        model.append(f"{name} <- {one} + {other}" if at < 260 else f"{name} ~ dnorm({one} + {other}, 1)")
    structure = built(tmp_path, "\n".join(model), f"list({', '.join(f'{name} = 1' for name in names[260:])})")
    assert_tidy(structure)
    assert any("not drawn" in note for note in structure["notes"])

    def reached(node):
        return set(node["members"]).union(*(reached(structure["nodes"][parent]) for parent in node["parents"]))

    for name in names[260:]:
        assert above[name] <= reached(next(node for node in structure["nodes"] if name in node["members"]))


def test_dozens_of_separate_loops_still_fit_a_page(tmp_path):
    names = [first + second for first in "abcde" for second in "klmpq"]
    loops = (f"for (i in 1:{n}) {{ {x}[i] ~ dnorm(m.{x}, 1) }}; m.{x} ~ dnorm(0, 1)" for n, x in enumerate(names, 2))
    data = ", ".join(f"{x} = c({', '.join('1' * n)})" for n, x in enumerate(names, 2))
    assert_tidy(built(tmp_path, "\n".join(loops), f"list({data})"))


def test_a_vector_is_one_source_even_where_nodes_are_drawn_singly(tmp_path):
    model = """a ~ dunif(0, 1); b ~ dunif(0, 1); p[1, 1] <- a; p[2, 1] <- a * b
        for (i in 1:2) { p[i, 2] <- 1 - p[i, 1]; y[i, 1:2] ~ dmulti(p[i, ], 7) }"""
    structure = built(tmp_path, model, "list(y = structure(.Data = c(3, 4, 2, 5), .Dim = c(2, 2)))")
    assert [basics_above(structure, node_of(structure, f"y[{i},1:2]")) for i in (1, 2)] == [{"a"}, {"a", "b"}]
    assert "switched off" in words(evidence_graph(structure, off=["y[2,1:2]"]))["y[2,1:2]"]


def test_a_recurrence_a_cut_and_a_model_with_nothing_unknown_can_be_drawn(tmp_path):
    model = """m ~ dnorm(0, 1); c <- cut(m); x[1] ~ dnorm(c, 1)
        for (t in 1:40) { z[t] ~ dnorm(x[t], 1); x[t + 1] ~ dnorm(z[t], 1) }; y ~ dnorm(x[41], 1)"""
    structure = built(tmp_path, model, "list(y = 1)")
    assert_tidy(structure)
    assert "Recurrence" in evidence_graph(structure) and "cut(), as in c." in structure["notes"][-1]
    assert_tidy(built(tmp_path, "x <- 1"))


@pytest.mark.parametrize(
    ("adjusted", "said", "shown"), [(0.03, ") conflict.", ", conflict !"), (0.07, "appear to", "possible conflict ?")]
)
def test_the_marks_agree_with_the_findings_in_words_and_signs(adjusted, said, shown):
    conflict = pair(adjusted) | {"Item 6 (HIV overall)": check(0.04, 0.3)}
    assert said in next(conflicts({"conflict": conflict}, None)).headline
    drawn = words(evidence_graph(example("prenatal-hiv"), conflict))
    assert {name for name, text in drawn.items() if text.endswith(shown)} == {ITEM_2, ITEM_4}
    assert "p =" not in drawn["Item 6 (HIV overall)"]
    assert sum(" against " in name and ITEM_2 in name and ITEM_4 in name for name in drawn) == 1


def test_marking_or_switching_off_a_source_leaves_the_order_alone():
    def order(*marks):
        groups = compose(example("prenatal-hiv"), *marks).groups
        sources = [group for group in groups if group.tooltip and group.tooltip[0].startswith("Item")]
        return [each.tooltip[0] for each in sorted(sources, key=lambda each: each.items[0].start[1]) if each.items[1:]]

    assert order({}, ()) == order(pair(0.03), ()) == order({}, [ITEM_4])


def test_names_are_only_ever_text(tmp_path):
    names = ['<script>alert("x")</script>', "$a & b$ \x07\ufffe", "long" * 5000]
    rest = "[sources]\n" + "".join(f'{json.dumps(name)} = ["y[{i}]"]\n' for i, name in enumerate(names, 1))
    structure = built(tmp_path, "m ~ dnorm(0, 1); for (i in 1:3) { y[i] ~ dnorm(m, 1) }", "list(y = c(1, 2, 3))", rest)
    conflict = {name: check(0.001, 0.01) for name in names}
    root = ElementTree.fromstring(svg := evidence_graph(structure, conflict))
    assert {node.tag.removeprefix(SVG) for node in root.iter()} == {"svg", "rect", "g", "title", "path", "text"}
    assert not [key for node in root.iter() for key in node.attrib if key.startswith(("style", "on"))]
    assert names[0] in words(svg)[names[0]]
    assert_tidy(structure, conflict)
    figure = graph_figure(structure, conflict)
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.axes[0].texts] == [text.text for text in root.iter(f"{SVG}text")]


def test_a_fit_stores_its_structure_and_another_process_draws_it_alike_without_matplotlib():
    stored = fit("m ~ dnorm(0, 1); y ~ dnorm(m, 1)", {"y": 1}, ess=100).to_dict()["structure"]
    assert [(node["label"], node["parents"]) for node in stored["nodes"]] == [("m", []), ("y", [0])]
    script = """if True:
        import sys
        from consilience.analysis.problem.problem import pose
        from consilience.analysis.structure.evidence_graph import structure_of
        from consilience.output.diagram import evidence_graph
        from consilience.inputs.study.reading import open_study
        print(ascii(evidence_graph(structure_of(pose(open_study("hiv-burden"))))), "matplotlib" in sys.modules)"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed == f"{evidence_graph(example('hiv-burden'))!a} False\n"


def test_a_log_likelihood_is_not_called_a_trick(tmp_path):
    model = "m ~ dnorm(0, 1); term ~ dloglik(-m * m); zero <- 0; zero ~ dpois(9 + m * m)"
    structure = built(tmp_path, model, "list(term = 0)")
    assert node_of(structure, "term")["detail"] == "a log likelihood"
    assert node_of(structure, "zero")["detail"] == "a zeros or ones trick"


@pytest.mark.parametrize("observed", ["one ~ dsum(a, b)", "one ~ dinterval(a + b, 0)"])
def test_a_crowded_graph_keeps_what_only_an_observed_function_informs(tmp_path, observed):
    spare = "\n".join(f"v{first}{second} ~ dnorm(0, 1)" for first in "abcdef" for second in "klmpq")
    model = f"m ~ dnorm(0, 1); a ~ dnorm(m, 1); b ~ dnorm(0, 1); {observed}; c ~ dnorm(0, 1); y ~ dnorm(c, 1)\n{spare}"
    structure = built(tmp_path, model, "list(one = 1, y = 1)")
    assert {member for node in structure["nodes"] for member in node["members"]} == {"m", "a", "b", "c", "y"}
    assert "no evidence, quantity or decision depends on them: vak, " in structure["notes"][0]
