"""The splits of trials' comparisons as checks for conflict, so that they are traced and counted like any other loop."""

from consilience.analysis.conflict.splitting import SplitResult, no_test
from consilience.analysis.evidence.sides import Side
from consilience.analysis.trials.check_results import ComparisonSplit
from consilience.analysis.trials.checks.evidence import FAILED
from consilience.analysis.trials.checks.splits import Comparison
from consilience.engine.sampling.fit import NodeSummary


def as_test(comparison: Comparison, split: ComparisonSplit) -> SplitResult:
    evidence = comparison.evidence
    found = no_test(split.get("reason", ""), [evidence.in_words(comparison.pair)], "failed" not in split)
    found["skipped"] = "failed" in split and split["reason"] != FAILED
    if "p" in split:
        found["p"], found["p_mcse"], found["extrapolated"] = split["p"], split["p_mcse"], split["extrapolated"]
        found["direct"], found["indirect"] = _side(split["direct"]), _side(split["indirect"])
        found["method"], found["note"] = "refit", split.get("note", "")
        found["scale"], found["resolution"] = str(evidence.scale), split["resolution"]
    return found


def _side(row: NodeSummary) -> Side:
    return {
        "mean": row["mean"],
        "mcse": row["mcse"],
        "sd": row["sd"],
        "q2.5": row["q2.5"],
        "median": row["median"],
        "q97.5": row["q97.5"],
    }
