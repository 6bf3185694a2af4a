"""Splits that need no fit of their own, because they follow from the fit that left the source out."""

import math
from functools import cached_property

from consilience.analysis.conflict.splitting import UNDEFINED_SIDE, SplitResult, no_test
from consilience.analysis.evidence.sides import has_reference_posterior, resolution
from consilience.analysis.leave_out.leave_out import LeftOut
from consilience.analysis.leave_out.p_values import PValue
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.scales import Scale, scale_of_law
from consilience.language.maths.arrays import Index
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import INPUT


class ClosedForms:
    """Turns the result of leaving a source out into that of its split."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @cached_property
    def _arguments(self) -> dict[int, tuple[str, list[str], Scale]]:
        """For each observation, the node that is split, the other unknown arguments, and the node's scale."""
        nodes, found = self._graph.nodes, {}
        for part in self._graph.evidence:
            block, law = part.rows.block, part.rows.block.law
            closed, scale = has_reference_posterior(part, nodes), scale_of_law(law)
            if scale is Scale.LOGIT and not closed:
                scale = Scale.LOG
            for row in part.rows.numbers.tolist() if part.kind != "trick" else ():
                name, others = nodes.label(block.slots[row]), []
                if closed:
                    first, parents = law.arguments[0], [block.inputs[k][row] for k in inputs_of(*law.arguments[1:])]
                    own = first.operation is INPUT and nodes.label(block.inputs[int(first.number)][row])
                    name = own or f"{next(iter(law.distribution.arguments))} of {name}"
                    others = [label for slot in parents if not nodes.known[slot] and (label := nodes.label(slot))]
                found[int(block.slots[row])] = name, others, scale
        return found

    def test(self, unit: Index, left_out: LeftOut) -> SplitResult:
        if len(unit) > 1:
            return self._together(unit, left_out)
        (name, others, scale), prediction = self._arguments[int(unit[0])], left_out["prediction"]
        found = no_test(left_out["note"], [name], left_out["reliable"])
        if prediction and (comparison := prediction["comparison"]) and left_out["reliable"]:
            found["direct"], found["indirect"] = comparison["direct"], comparison["indirect"]
            found["method"], found["cut"] = left_out["method"], others
            if not left_out["note"]:
                _set_p(found, comparison["p"])
                found["scale"], found["resolution"] = str(scale), resolution(found["direct"], found["indirect"], scale)
        return found

    def _together(self, unit: Index, left_out: LeftOut) -> SplitResult:
        names, prediction = [self._arguments[slot][0] for slot in unit.tolist()], left_out["prediction"]
        found = no_test(left_out["note"], names, left_out["reliable"])
        if prediction and (joint := left_out["together"]) and left_out["reliable"]:
            found["by_node"] = {
                name: {
                    "p": math.nan if vague else each["p"]["value"],
                    "direct": each["direct"],
                    "indirect": each["indirect"],
                }
                for name, each, vague in zip(names, joint["each"], prediction["from_prior"], strict=True)
            }
            found["direct"], found["indirect"] = joint["each"][0]["direct"], joint["each"][0]["indirect"]
            found["method"] = left_out["method"]
            _set_p(found, joint["p"])
            scales = [self._arguments[slot][2] for slot in unit.tolist()]
            resolutions = [
                resolution(each["direct"], each["indirect"], scale)
                for each, scale, vague in zip(joint["each"], scales, prediction["from_prior"], strict=True)
                if scale is scales[0] and not vague
            ]
            found["scale"], found["resolution"] = str(scales[0]), max(resolutions, default=math.nan)
            found["reason"] = (found["reason"] or UNDEFINED_SIDE) if math.isnan(found["p"]) else ""
        return found


def by_prediction(left_out: LeftOut | None) -> SplitResult:
    """A source that there was no time to split still has the p-value of its prediction."""
    if left_out and left_out["method"] == "refit" and not left_out["reliable"]:
        return no_test("There were too many splits to fit them all, and the refit without it failed.", converged=False)
    if not (left_out and left_out["reliable"] and left_out["prediction"]):
        return no_test(
            "There were too many splits to fit them all, and this evidence fits better than most.", converged=False
        )
    found = no_test(left_out["note"])
    found["method"] = "prediction"
    _set_p(found, left_out["prediction"]["whole"])
    return found


def _set_p(test: SplitResult, p: PValue) -> None:
    test["p"], test["p_mcse"], test["extrapolated"] = p["value"], p["se"], p["extrapolated"]
