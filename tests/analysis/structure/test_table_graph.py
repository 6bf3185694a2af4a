"""The evidence graph of a table has its author's names, and none of those that its translation made up."""

import re

import pytest
from tables import saved

from consilience.analysis.problem.problem import pose
from consilience.analysis.structure.evidence_graph import structure_of
from consilience.inputs.study.reading import open_study
from consilience.output.diagram import evidence_graph

PARAMETERS = """
parameter,prior,family,sums to one
p,0.2 (0.1 to 0.4),logit-normal,
sd.p,0 to 1,,
mild,,,grades
severe,,,grades
"""


def study_with(tmp_path, rows):
    varied = "".join(f"Survey {k},p,{10 + k % 7},100,yes,,\n" for k in range(rows))
    others = (
        "Audit,p * mild,9,100,,ratio 1 (0.5 to 2),\nGrades,mild,30,,,,multinomial\nGrades,severe,9,,,,multinomial\n"
    )
    return open_study(
        saved(tmp_path, f"source,estimates,events,total,random effect,bias,kind\n{varied}{others}{PARAMETERS}")
    )


@pytest.mark.parametrize("rows", [2, 12, 40])
def test_no_generated_name_is_drawn(tmp_path, rows):
    study = study_with(tmp_path, rows)
    words = " ".join(re.findall(r">([^<]+)<", evidence_graph(structure_of(pose(study)))))
    generated = {name.partition("[")[0] for name in study.glossary} - {"counts"}
    assert "[" not in words and not generated & set(re.findall(r"[\w.]+", words))


def test_each_source_has_arrows_from_the_parameters_that_it_estimates(tmp_path):
    nodes = structure_of(pose(study_with(tmp_path, 2)))["nodes"]
    parents = {node["label"]: {nodes[each]["label"] for each in node["parents"]} for node in nodes}
    assert parents["Grades"] == {"mild", "severe"} and parents["Audit"] > {"p", "mild"}
    assert {"p", "mild", "severe"} <= {node["label"] for node in nodes if node["role"] == "basic"}
