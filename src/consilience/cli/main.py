"""Arguments in, an exit status out. Nothing heavy is imported until a command needs it."""

import argparse
import atexit
import gc
import io
import math
import os
import re
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from consilience.errors import InputError, printable
from consilience.version import __version__

FAULT, BAD_INPUT, INTERRUPTED = 1, 2, 130
STUDY_HELP = "a study.toml, a folder that holds one, a BUGS model, a table of evidence or trials, or an example's name"
JSON_HELP = "print one JSON document and nothing else"
TOPICS_HELP = "such as fit, conflict, decision or methods; or all"
RESULTS_HELP = "the folder that analyse or --out wrote"
CLUSTER_HELP = "a Dask scheduler whose workers do the long tasks, as tcp://HOST:PORT"
EPILOG = """\
Start with:  consilience analyse prenatal-hiv
        or:  consilience serve

Exit status: 0 done; 2 bad input; 3 results written but not converged."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="consilience",
        description="Bayesian evidence synthesis: from a BUGS file or a spreadsheet to a checked decision.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"consilience {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose in {
        "analyse": "the main job: estimates, fit, conflict, influence, the decision and a report",
        "fit": "the posterior alone",
        "check": "read, validate and describe, with no sampling",
    }.items():
        command = _command(commands, name, purpose)
        add = command.add_argument
        _add_study_options(command)
        add("--monitor", action="append", default=[], metavar="a,b", help="default: every unobserved node")
        add(
            "--inits",
            action="append",
            default=[],
            type=Path,
            metavar="FILE",
            help="a chain's start values; never needed",
        )
        _add_trial_options(command)
        command.set_defaults(only=[], show=[], budget=None, ess=None, jobs=None, cluster=None, out=None)
        if name == "check":
            add("--out", type=Path, metavar="FOLDER", help="for the BUGS files that an evidence table becomes")
        else:
            where = "default: NAME-results, or nowhere with --json" if name == "analyse" else "default: nowhere"
            add("--out", type=Path, metavar="FOLDER", help=f"for the report, results, draws and tables ({where})")
            add("--ess", type=int, metavar="N", help="the effective sample size to reach (default: 1,000 or more)")
            add("--jobs", type=int, metavar="N", help="chains or refits to run at once (default: all cores)")
            add("--cluster", metavar="ADDRESS", help=CLUSTER_HELP)
        if name == "analyse":
            parts = (
                "of fit, items, sources, conflict, cross_validation, influence, identifiability, sensitivity, bias, "
                "correlations, decision, precision, scenarios and trials, besides the summary"
            )
            add("--only", action="append", metavar="PART,...", help=parts)
            add("--show", action="append", metavar="TOPIC,...", help=f"print these topics in full: {TOPICS_HELP}")
            budget = "the estimated processor time that all the refits may take, or unlimited"
            add("--budget", type=_seconds, metavar="SECONDS", help=budget)
    command = _command(commands, "show", "print saved results again: the findings, or some topics in full")
    command.add_argument("results", metavar="RESULTS", type=Path, help=RESULTS_HELP)
    command.add_argument("topics", metavar="TOPIC", nargs="*", help=f"{TOPICS_HELP} (default: the first screen)")
    command.set_defaults(json=False)
    purpose = "the decision and the value of information, from draws made elsewhere"
    _add_voi_options(_command(commands, "voi", purpose))
    purpose = "draw new observations from a model, for given parameters or from its priors"
    _add_simulate_options(_command(commands, "simulate", purpose))
    purpose = "a prior in BUGS, from a published estimate, counts or an expert's quantiles"
    _add_prior_options(_command(commands, "prior", purpose))
    purpose = "what the priors alone imply for the quantities and the observations"
    command = _command(commands, "prior-predictive", purpose)
    _add_study_options(command)
    command.add_argument("--out", type=Path, metavar="FOLDER", help="for a page with plots (default: nowhere)")
    add = _command(commands, "examples", "list the examples, or copy one out").add_argument
    add("name", metavar="NAME", nargs="?")
    add("folder", metavar="FOLDER", nargs="?", type=Path, help="default: NAME")
    add("--json", action="store_true", help=JSON_HELP)
    add = _command(commands, "new", "a study and a workbook to fill in").add_argument
    add("folder", metavar="FOLDER", type=Path)
    kinds = "what the workbook is for: evidence (the default), trials or accuracy"
    add(
        "--for", dest="kind", default="evidence", choices=("evidence", "trials", "accuracy"), metavar="KIND", help=kinds
    )
    add("--blank", action="store_true", help="leave out the worked example")
    add("--json", action="store_true", help=JSON_HELP)
    add = _command(commands, "serve", "the web app, for this computer only").add_argument
    add("folder", metavar="FOLDER", nargs="?", type=Path, default=Path(), help="for the studies (default: this one)")
    add("--port", type=int, metavar="N", help="default: a free one")
    add("--no-browser", action="store_true", help="only print the address")
    add = _command(commands, "export", "tables, figures and draws of saved results, for other programs").add_argument
    add("results", metavar="RESULTS", type=Path, help=RESULTS_HELP)
    formats = "of docx, xlsx, csv, svg, png, coda, draws-csv and arviz (default: all)"
    add("--to", action="append", default=[], metavar="FORMAT,...", help=formats)
    add("--out", type=Path, metavar="FOLDER", help="default: RESULTS/export")
    add("--json", action="store_true", help=JSON_HELP)
    return parser


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)


def _add_study_options(command: argparse.ArgumentParser) -> None:
    add, files = command.add_argument, "files of data: list(...), tables, R dumps, JSON, CSV or workbooks"
    add("study", metavar="STUDY", help=STUDY_HELP)
    add("data", metavar="DATA", nargs="*", default=[], help=files)
    add("--json", action="store_true", help=JSON_HELP)
    add("--seed", type=int, metavar="N", help="the same seed gives the same numbers (default: fixed)")


class _TrialSetting(argparse.Action):
    """Puts an option among the study's `keys`, where a study.toml would have it. One with `const` makes a list."""

    def __call__(self, _: Any, parsed: argparse.Namespace, value: Any, option: str | None = None) -> None:
        given = parsed.keys.get("trials", {})
        parsed.keys = {"trials": given | {self.dest: [*given.get(self.dest, []), value] if self.const else value}}


def _add_trial_options(command: argparse.ArgumentParser) -> None:
    command.set_defaults(keys={})
    group = command.add_argument_group("for a sheet of trials", "These win over [trials] in study.toml.")
    add = partial(group.add_argument, action=_TrialSetting)
    add("--better", metavar="lower|higher", help="which values of the outcome are good; without it there are no ranks")
    add("--reference", metavar="TREATMENT", help="the treatment that the others are compared with")
    add("--measure", metavar="NAME", help="such as 'risk ratio' (default: the usual one for the data)")
    add("--effects", metavar="random|common", help="default: random")
    add("--heterogeneity", metavar="PRIOR", help="of the SD between trials, such as '0 to 2', or a published one")
    regressing = "a column to regress on, or 'baseline risk'; repeat it for more"
    add("--covariate", dest="covariates", const=True, metavar="COLUMN", help=regressing)


def _add_simulate_options(command: argparse.ArgumentParser) -> None:
    _add_study_options(command)
    add, fixing = command.add_argument, "values of parameters, in any form of data; the rest come from their priors"
    add("--parameters", action="append", default=[], type=Path, metavar="FILE", help=fixing)
    add("--scenario", default="", metavar="NAME", help="apply its data, replace and bias first")
    add("--observe", action="append", default=[], metavar="a,b", help="nodes to draw besides those in the data")
    add("--sets", type=int, default=1, metavar="N", help="how many data sets (default: 1)")
    add("--out", type=Path, metavar="FOLDER", help="for each set's data and truth (default: print the data)")


def _add_prior_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("family", metavar="FAMILY", help="beta, gamma, log-normal, logit-normal, normal or dirichlet")
    estimate = "a published value, such as 0.12 or 12%%, with --interval or --se; or a Dirichlet's shares"
    add("--estimate", nargs="+", action="extend", metavar="X", help=estimate)
    add("--interval", nargs="+", action="extend", metavar="END", help="its lower and upper ends")
    add("--level", metavar="P", help="of the interval (default: 95%%)")
    add("--se", nargs="+", action="extend", metavar="X", help="the standard error, on the scale of the estimate")
    add("--centre", metavar="median|mean", help="what the estimate is (default: median, but mean with --se)")
    counts = "events/total, events/exposure, or a count for each category"
    add("--counts", nargs="+", action="extend", metavar="N", help=counts)
    add("--quantiles", nargs="+", action="extend", metavar="P=X", help="two or more, such as 5%%=0.1 95%%=0.4")
    add("--category", metavar="K", help="the share of a Dirichlet that the interval, SE or quantiles describe")
    add("--cycles", metavar="N", help="convert to one of N cycles at a constant rate: 12 for years to months")
    add("--variance-factor", metavar="X", help="multiply the variance, to weaken the prior")
    add("--name", default="x", metavar="NODE", help="the node to write (default: x)")
    add("--json", action="store_true", help=JSON_HELP)


def _add_voi_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    files = "OUTCOMES and then INPUTS, wide or long, as CSV or a workbook; SAVI's three files; or CODA"
    add("data", metavar="FILE", nargs="*", default=[], help=files)
    for name, form, purpose in (
        ("evppi", "a,b", "a group of inputs to value together, or a formula; each input is valued by itself anyway"),
        ("net-benefit", "a,b", "the columns of net benefit, if their names or their file do not say"),
        ("cost", "FILE|a,b", "the same for the costs"),
        ("effect", "FILE|a,b", "the same for the effects"),
        ("quantities", "a,b", "columns whose precision matters, with or without a decision"),
        ("where", "COLUMN=VALUE", "use only these rows, such as those of one discount rate or subgroup"),
        ("sum", "a,b", "in long form, columns to add the outcomes up over, such as a category of cost"),
    ):
        add(f"--{name}", action="append", default=[], metavar=form, help=purpose)
    add("--strategy", default="", metavar="COLUMN", help="in long form, the column that gives each row's strategy")
    add("--effect-is", default="", metavar="gain|loss", help="whether more of the effect is better, or worse")
    add("--outcomes-are", default="", metavar="totals|increments", help="increments get a comparator of zero")
    for name, purpose in {
        "wtp": "the willingness to pay for a unit of effect",
        "population": "the people that the decision affects each year",
        "horizon": "the years for which it stands",
        "discount-rate": "for each year, as 0.035 or 3.5%%",
        "multiplier": "scales the value of information, in place of the last three",
    }.items():
        add(f"--{name}", type=partial(_amount, name), metavar="X", help=purpose)
    add("--currency", default="", metavar="SIGN", help="to write before money")
    add("--json", action="store_true", help=JSON_HELP)
    add(
        "--show",
        action="append",
        default=[],
        metavar="TOPIC,...",
        help="print these in full: decision, research or all",
    )
    add("--out", type=Path, metavar="FOLDER", help="for the report, results and tables (default: nowhere)")
    add("--seed", type=int, metavar="N", help="is recorded, but nothing here is random")
    add("--jobs", type=int, metavar="N", help="regressions to run at once (default: all cores)")
    add("--cluster", metavar="ADDRESS", help=CLUSTER_HELP)


def _seconds(text: str) -> float:
    try:
        return math.inf if text.strip().lower() == "unlimited" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number of seconds. Write one such as 600, or unlimited."
        ) from None


def _amount(option: str, text: str) -> float | str:
    """A number, refused if it is as ambiguous as 20.000, as in a study.toml. A percentage is left as text."""
    from consilience.inputs.toml import PADDED_MULTIPLIER, THREE_DECIMALS, point_readings

    if option == "discount-rate" and text.endswith("%"):
        return text
    ambiguous = {"wtp": THREE_DECIMALS, "population": THREE_DECIMALS, "multiplier": PADDED_MULTIPLIER}.get(option)
    if ambiguous and ambiguous.fullmatch(text):
        raise argparse.ArgumentTypeError(" ".join(point_readings(text)))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write one such as 20000 or 0.035.") from None


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    parser, words = build_parser(), list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["prior"]:
        # argparse takes -3% and -1e-3 for options, but not a word with a space in it.
        words = [f" {word}" if re.match(r"-\.?\d", word) else word for word in words]
    # argparse alone would refuse a data file that comes after an option.
    parsed, rest = parser.parse_known_args(words)
    if rest and (not hasattr(parsed, "data") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        parsed.data = [*parsed.data, *rest]
    if not parsed.command:
        parser.print_help()
        return 0
    # The cores are for chains. OpenBLAS's own threads would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that never die, and the collector would keep going over them, even at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        from consilience.cli import commands

        status = commands.run(parsed)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        print(
            "Interrupted. Any saved results are whole, and an analyse that saves will resume.",
            file=sys.stderr,
            flush=True,
        )
        # Python's own shutdown would wait for the workers, and free the code that they are running.
        os._exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except MemoryError:
        print("There is not enough memory. Name fewer nodes with --monitor, or lower --ess.", file=sys.stderr)
        return FAULT
    except Exception as error:
        if os.environ.get("CONSILIENCE_DEBUG"):
            raise
        print(
            f"consilience failed, through no fault of yours: {printable(repr(error))}\n"
            "Please report it, with the output of a run that has CONSILIENCE_DEBUG=1 set.",
            file=sys.stderr,
        )
        return FAULT
