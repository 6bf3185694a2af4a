"""The figures of trials and of test accuracy. Each function gives its charts, or none if it does not apply."""

from consilience.output.plots.trials.accuracy import accuracy_forest_charts, roc_charts
from consilience.output.plots.trials.bubble import bubble_charts
from consilience.output.plots.trials.effects import effects_charts
from consilience.output.plots.trials.forest import forest_charts
from consilience.output.plots.trials.funnel import accuracy_funnel_charts, funnel_charts
from consilience.output.plots.trials.inconsistency import deviance_charts, split_charts
from consilience.output.plots.trials.influence import leave_one_out_charts, threshold_charts
from consilience.output.plots.trials.naming import of_outcome
from consilience.output.plots.trials.network import network_charts
from consilience.output.plots.trials.ranks import rank_charts

__all__ = [
    "accuracy_forest_charts",
    "accuracy_funnel_charts",
    "bubble_charts",
    "deviance_charts",
    "effects_charts",
    "forest_charts",
    "funnel_charts",
    "leave_one_out_charts",
    "network_charts",
    "of_outcome",
    "rank_charts",
    "roc_charts",
    "split_charts",
    "threshold_charts",
]
