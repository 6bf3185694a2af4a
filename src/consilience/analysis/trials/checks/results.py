"""The former place of the checks' results."""

from consilience.analysis.trials.check_results import *  # noqa: F403
