"""Draws as other programs and people lay them out. Each is read as meant, or refused with the options that read it so.

All the draws are simulated, and what is expected is arithmetic on them.
"""

import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from helpers import quietly

import consilience as cs
from consilience.cli.main import build_parser

COUNT, WTP = 90, 20000
RANDOM = np.random.default_rng(3)
INPUTS = {"p": RANDOM.beta(8, 30, COUNT), "rr": RANDOM.lognormal(-0.3, 0.2, COUNT)}
NAMES = ["usual", "drug", "surgery"]
BASE = RANDOM.normal(6, 0.2, COUNT)
COST = {name: RANDOM.normal(mean, 300, COUNT) for name, mean in zip(NAMES, (8000, 11000, 14000), strict=True)}
EFFECT = {
    "usual": BASE,
    "drug": BASE + 0.7 * (1 - INPUTS["rr"]) + RANDOM.normal(0, 0.02, COUNT),
    "surgery": BASE + 1.3 * INPUTS["p"] + RANDOM.normal(0, 0.02, COUNT),
}
NET = {name: WTP * EFFECT[name] - COST[name] for name in NAMES}
GAIN = {name: NET[name] - NET["usual"] for name in NAMES[1:]}
MEANS = np.array([own.mean() for own in NET.values()])
NUMBERS = np.arange(1, COUNT + 1)
PRICED = f"--wtp {WTP}"


def headed(form, columns):
    names = map(form.format, columns) if isinstance(form, str) else form
    return dict(zip(names, columns.values(), strict=True))


def reverse(columns):
    return dict(reversed(columns.items()))


def less_usual(columns):
    return {name: columns[name] - columns["usual"] for name in NAMES[1:]}


def long(draw="sim", strategy="strategy", names=NAMES, **measures):
    """A measure has a column for each strategy, or one value or column for all."""
    blocks = [
        pd.DataFrame(
            {draw: NUMBERS, strategy: label}
            | {key: own[name] if isinstance(own, dict) else own for key, own in measures.items()}
        )
        for name, label in zip(NAMES, names, strict=True)
    ]
    return pd.concat(blocks, ignore_index=True)


def melted(columns):
    return pd.DataFrame({"sim": NUMBERS} | columns).melt("sim", var_name="strategy", value_name="nb")


def scaled(columns, by):
    return {name: by * own for name, own in columns.items()}


def hesim(measure, columns, categories, rates=(0.03,), groups=(1,)):
    """As summarize_ce gives them. What is wanted is at the last rate, and of the last group."""
    blocks = []
    for category, share in categories.items():
        for rate in rates:
            for group in groups:
                own = scaled(columns, share * (1 + rates[-1] - rate) * (1 + groups[-1] - group))
                block = long("sample", "strategy_id", (1, 2, 3), **{measure: own}, grp_id=group)
                block.insert(0, "dr", rate)
                blocks.append(block.assign(category=category) if category else block)
    return pd.concat(blocks).sort_values(["dr", "sample"], kind="stable")


def naming(*forms):
    options = ["--net-benefit"] if len(forms) == 1 else ["--cost", "--effect"]
    lists = (shlex.quote(",".join(map(form.format, NAMES))) for form in forms)
    return " ".join(f"{option} {names}" for option, names in zip(options, lists, strict=True))


def titled(title, columns):
    return f"{title}\n{pd.DataFrame(columns).to_csv(index=False)}"


NAMED_PAIRS = naming("cost_{}", "qaly_{}")
EACH = {name: {"cost": COST[name], "qaly": EFFECT[name]} for name in NAMES}
PAIRS = headed("cost_{}", COST) | headed("qaly_{}", EFFECT)
STATES = {"cost_well": 200 * INPUTS["rr"], "cost_sick": 900 * INPUTS["p"]}
STATES |= {"utility_well": 1 - INPUTS["p"], "utility_sick": 0.6 * INPUTS["rr"]}
TIDY = long(cost=COST, qaly=EFFECT)
HEEMOD = long(
    ".index",
    ".strategy_names",
    cost_drugs=scaled(COST, 0.3),
    cost_total=COST,
    life_year=scaled(EFFECT, 1.2),
    qaly=EFFECT,
    **{".n_indiv": 1000, **INPUTS, ".cost": COST, ".effect": EFFECT},
)
PARTS, TOTALLED, NONE = {"Drug": 0.4, "Medical": 0.6}, {"Drug": 0.4, "Medical": 0.6, "total": 1}, {"": 1}
SHUFFLED = RANDOM.permutation(COUNT)
ODD = ["usual", "C diff vaccine", "Incremental dialysis"]
TOTALS = headed("Total cost {}", COST) | headed("Total QALY {}", EFFECT)
STAY = {"cost_hosp": 12000 * INPUTS["rr"]}
SAMPLES = {"p": INPUTS["p"], "cost_drug": STATES["cost_well"], "eff_drug": INPUTS["rr"]}
SAMPLES |= {"cost_surgery": STATES["cost_sick"], "eff_surgery": 0.9 * INPUTS["rr"]}

# The files, the options, and the inputs that should be found.
PLAIN = {
    "effects in another order": ({"costs": headed("arm_{}", COST), "effects": reverse(EFFECT)}, PRICED, []),
    "names as R mends them": (
        {"costs": headed("{} (A)", COST), "qalys": reverse(headed("{}..A.", EFFECT))},
        PRICED,
        [],
    ),
    "other prefixes": ({"costs": headed("c_{}", COST), "effects": reverse(headed("Q.{}", EFFECT))}, PRICED, []),
    "effects with no names": ({"costs": COST, "effects": headed(["V1", "V2", "V3"], EFFECT)}, PRICED, []),
    "SAVI's numbered columns": (
        {
            "a": INPUTS,
            "b": headed(["Cost 1", "Cost 2", "Cost 3"], COST),
            "c": headed(["QALY1", "QALY2", "QALY3"], EFFECT),
        },
        PRICED,
        INPUTS,
    ),
    "states' costs and utilities in any file": ({"psa": STATES, "costs": COST, "effects": EFFECT}, PRICED, STATES),
    "or in the same file": ({"psa": PAIRS | STATES}, PRICED, STATES),
    "or in files of their own": (
        {"costs": {"well": STATES["cost_well"]}, "utilities": {"sick": STATES["utility_sick"]}, "psa": PAIRS},
        PRICED,
        ["well", "sick"],
    ),
    "strategies named for costs and effects": (
        {"cost": headed(names := ["usual", "low_cost", "long effect"], COST), "effect": headed(names, EFFECT)},
        PRICED,
        [],
    ),
    "the same in one file": (
        {"psa": headed("{}_cost", headed(names, COST)) | headed("{}_effect", headed(names, EFFECT))},
        PRICED,
        [],
    ),
    "strategies named like increments": ({"costs": headed(ODD, COST), "effects": headed(ODD, EFFECT)}, PRICED, []),
    "their net benefits": ({"psa": headed(ODD, NET)}, "", []),
    "and their own increment": ({"psa": headed(ODD, NET) | {"Difference": GAIN["drug"]}}, "", []),
    "an input in both files": ({"costs": COST | INPUTS, "effects": EFFECT | INPUTS}, PRICED, INPUTS),
    "increments beside the totals": (
        {"psa": PAIRS | headed("inc_cost_{}", less_usual(COST)) | headed("inc_qaly_{}", less_usual(EFFECT)) | INPUTS},
        PRICED,
        INPUTS,
    ),
    "only increments": (
        {"psa": headed("delta_c_{}", less_usual(COST)) | headed("delta_e_{}", less_usual(EFFECT))},
        PRICED,
        [],
    ),
    "an INB beside unmarked totals": ({"psa": NET | {"INB": GAIN["drug"]}, "draws": INPUTS}, "", INPUTS),
    "net benefits and states' costs": ({"psa": headed("NMB {}", NET) | PAIRS | STATES}, "", STATES),
    "a title of increments": ({"psa": titled("Incremental NMB,", GAIN)}, "", []),
    "a title of the study": ({"psa": titled("Incremental cost-effectiveness analysis", PAIRS)}, PRICED, []),
    "a title with the price": ({"psa": titled("At £20000 per QALY", NET)}, "", []),
    "titles for names": ({"a": titled("Total QALYs", EFFECT), "b": titled("Total costs", COST)}, PRICED, []),
    "files of increments in other words": (
        {"Incremental costs": less_usual(COST), "QALYs gained": less_usual(EFFECT)},
        PRICED,
        [],
    ),
    "columns of increments in other words": (
        {"psa": headed("Incremental cost {}", less_usual(COST)) | headed("QALYs gained {}", less_usual(EFFECT))},
        PRICED,
        [],
    ),
    "increments over one comparator": ({"psa": headed("{} vs usual", GAIN)}, "", []),
    "an input of the size of an increment": (
        {
            "psa": headed("inc_cost_{}", less_usual(COST))
            | headed("inc_qaly_{}", less_usual(EFFECT))
            | {"cost_x": 4000 * INPUTS["rr"]}
        },
        PRICED,
        ["cost_x"],
    ),
    "the largest increment": (
        {"psa": headed("INB {}", GAIN) | {"Max INB": np.max([0 * BASE, *GAIN.values()], 0)}},
        "",
        [],
    ),
    "means of costs and effects": (
        {"psa": headed(["mu.c[1]", "mu.c[2]", "mu.c[3]"], COST) | headed(["mu.e[1]", "mu.e[2]", "mu.e[3]"], EFFECT)},
        PRICED,
        [],
    ),
    "strategies named like summaries": ({"psa": headed(["None", "Average risk", "Threshold 10"], NET)}, "", []),
    "a sum over parts and their total": (
        {"costs": hesim("costs", COST, TOTALLED), "qalys": hesim("qalys", EFFECT, NONE)},
        f"{PRICED} --sum category",
        [],
    ),
    "one table's own rate": (
        {"costs": hesim("costs", COST, TOTALLED, (0, 0.03)), "qalys": hesim("qalys", EFFECT, NONE, (0.03, 0))},
        f"{PRICED} --where qalys:dr=0 --where dr=0.03",
        [],
    ),
    "DALYs averted": ({"costs": COST, "dalys_averted": EFFECT}, PRICED, []),
    "a file for each strategy": (
        {name: {"cost": COST[name], "qaly": EFFECT[name]} | INPUTS for name in NAMES},
        PRICED,
        INPUTS,
    ),
    "dampack": (
        {"parameters": {"nsamp": NUMBERS} | INPUTS, "cost": COST, "effectiveness": EFFECT},
        PRICED,
        INPUTS,
    ),
    "BCEA": (
        {"psa": headed(["c[1]", "c[2]", "c[3]"], COST) | headed(["e[1]", "e[2]", "e[3]"], EFFECT) | INPUTS},
        PRICED,
        INPUTS,
    ),
    "numbered rows in another order": (
        {"outcomes": {"run": NUMBERS} | NET, "inputs": pd.DataFrame({"sim": NUMBERS} | INPUTS).iloc[SHUFFLED]},
        "",
        INPUTS,
    ),
    "heemod": ({"psa": HEEMOD}, PRICED, INPUTS),
    "hesim": (
        {"costs": hesim("costs", COST, TOTALLED), "qalys": hesim("qalys", EFFECT, NONE), "x": INPUTS},
        PRICED,
        INPUTS,
    ),
    "hesim's increments": (
        {
            "delta": long(
                "sample",
                "strategy_id",
                (1, 2, 3),
                ie={"usual": 0} | less_usual(EFFECT),
                ic={"usual": 0} | less_usual(COST),
            )[COUNT:]
        },
        PRICED,
        [],
    ),
    "tidy": ({"psa": TIDY, "inputs": INPUTS}, PRICED, INPUTS),
    "tidy and shuffled": ({"psa": TIDY.sample(frac=1, random_state=1), "inputs": INPUTS}, PRICED, INPUTS),
    "tidy with any name for the draw": (
        {"psa": TIDY.rename(columns={"sim": "k"}).sample(frac=1, random_state=1), "x": INPUTS},
        PRICED,
        INPUTS,
    ),
    "tidy with labels for draws": (
        {"psa": TIDY.assign(sim=TIDY.sim.map("run {}".format)), "x": INPUTS},
        PRICED,
        INPUTS,
    ),
    "tidy with no draws' numbers": ({"psa": TIDY.drop(columns="sim"), "x": INPUTS}, PRICED, INPUTS),
    "tidy with R's row names": ({"psa": TIDY.set_axis(TIDY.index + 1).to_csv(), "x": INPUTS}, PRICED, INPUTS),
    "tidy net benefits": ({"psa": long("iteration", "Treatment", nmb=NET, cost=COST, **INPUTS)}, "", INPUTS),
    "melted": ({"psa": pd.DataFrame({"sim": NUMBERS} | NET).melt("sim"), "x": INPUTS}, "", INPUTS),
    "melted twice": ({"psa": TIDY.melt(["sim", "strategy"], var_name="outcome")}, PRICED, []),
    "inputs melted too": (
        {"psa": TIDY, "x": pd.DataFrame({"sim": NUMBERS} | INPUTS).melt("sim", var_name="parameter")},
        PRICED,
        INPUTS,
    ),
    "long files of costs and effects": ({"effects": long(value=EFFECT)[::-1], "costs": long(value=COST)}, PRICED, []),
    "ggmcmc": (
        {
            "psa": pd.DataFrame(
                {"Iteration": np.tile(NUMBERS[: COUNT // 2], 2), "Chain": np.repeat([1, 2], COUNT // 2)}
                | headed(["nb[1]", "nb[2]", "nb[3]"], NET)
                | INPUTS
            ).melt(["Iteration", "Chain"], var_name="Parameter")
        },
        "",
        INPUTS,
    ),
    "an input named as an effect": ({"psa": PAIRS | {"effect_drug": INPUTS["rr"]}}, PRICED, ["effect_drug"]),
    "a cost of the totals' size": ({"psa": PAIRS | STAY | INPUTS}, PRICED, STAY | INPUTS),
    "a strategy's own beside totals": ({"psa": TOTALS | {"cost_drug": STAY["cost_hosp"]}}, PRICED, ["cost_drug"]),
    "and years beside files": (
        {"x": STAY | {"ly": 9 * INPUTS["rr"]}, "costs": COST, "qalys": EFFECT},
        PRICED,
        [*STAY, "ly"],
    ),
    "inputs under their title": ({"psa": titled("Inputs,,,Outputs,,", INPUTS | STAY | NET)}, "", INPUTS | STAY),
    "a condition in the files' names": ({"weight_loss_costs": COST, "weight_loss_qalys": EFFECT}, PRICED, []),
    "events in them": ({"costs": COST, "cardiac_events_qaly": EFFECT}, PRICED, []),
    "and in that of net benefits": ({"weight_loss_psa": NET}, "", []),
    "benefits beside costs": ({"x": INPUTS, "costs": COST, "benefits": EFFECT}, PRICED, INPUTS),
    "files of increments": ({"inc_costs": less_usual(COST), "inc_effects": less_usual(EFFECT)}, PRICED, []),
    "long costs and wide effects": ({"costs": long(cost=COST), "effects": EFFECT}, PRICED, []),
    "long inputs and wide outcomes": ({"psa": NET, "inputs": long(**INPUTS)}, "", INPUTS),
    "an increment among long strategies": ({"psa": melted(NET | {"Incremental": GAIN["drug"]})}, "", []),
    "chains with no column": ({"psa": {"iter": np.tile(NUMBERS[:30], 3)} | headed("nb_{}", NET) | INPUTS}, "", INPUTS),
}
# The files, the options, words of the error, and the options that read them as meant, or which of those it offers.
ASKED = {
    "a proportion": ({"psa": NET | {"prevalence": INPUTS["p"]}}, "", "prevalence may be no strategy", naming("{}")),
    "an age": ({"psa": {"usual": 0 * BASE} | GAIN | {"age": 130 * BASE}}, "", "age may be no strategy", naming("{}")),
    "a price": ({"psa": NET | {"price": COST["surgery"]}}, "", "price may be no strategy", naming("{}")),
    "a cost": (
        {"psa": {"usual": 0 * BASE} | GAIN | {"cost_drug": COST["usual"] - 6000}},
        "",
        "cost_drug may be no",
        naming("{}"),
    ),
    "a threshold": (
        {"psa": {"usual": 0 * BASE} | GAIN | {"lambda": 0 * BASE + WTP}},
        "",
        "lambda may be no",
        naming("{}"),
    ),
    "a rate beside a file of inputs": (
        {"psa": NET | {"rate": 0 * BASE + 0.035}, "x": INPUTS},
        "",
        "rate may be no",
        naming("{}"),
    ),
    "an unnamed difference": (
        {"psa": NET | {"D-U": GAIN["drug"]}, "x": INPUTS},
        "",
        "D-U is drug less usual",
        naming("{}"),
    ),
    "an unnamed largest": (
        {"psa": NET | {"test": np.max(list(NET.values()), axis=0)}},
        "",
        "largest of the others",
        naming("{}"),
    ),
    "newborn screening": ({"psa": headed(["none", "NB screen", "NB screen twice"], NET)}, "", "none could be net", 0),
    "inputs that pair more plainly than the outcomes": (
        {"psa": headed("cost_{}", COST) | headed("utility_{}", EFFECT) | {"p": BASE}, "samples": SAMPLES},
        PRICED,
        "could be in",
        1,
    ),
    "or beside unmarked net benefits": ({"psa": NET, "samples": SAMPLES}, "", "could be in", 1),
    "a price beside a file of inputs": (
        {"outcomes": {"usual": 0 * BASE} | GAIN | {"price": COST["usual"] / 9}, "inputs": INPUTS},
        "",
        "price may be no",
        naming("{}"),
    ),
    "an unmarked comparator": ({"psa": {"usual": 0 * BASE} | headed("nb_{}", GAIN)}, "", "usual could be net", 0),
    "a strategy named like a net benefit": (
        {"psa": headed(["NB-UVB", "PUVA"], GAIN) | {"topical": 0 * BASE}, "x": INPUTS},
        "",
        "PUVA and topical could be net",
        0,
    ),
    "a pair that is not headed as totals": (
        {"psa": TOTALS | {"cost_survivor": STATES["cost_well"], "qaly_survivor": 1.2 * BASE}},
        PRICED,
        "survivor may be no",
        naming("Total cost {}", "Total QALY {}"),
    ),
    "totals in files named like increments": (
        {"delta_costs": COST, "delta_effects": {name: own - BASE + 0.4 for name, own in EFFECT.items()}},
        PRICED,
        "could be totals",
        1,
    ),
    "two prices": (
        {"psa": headed("nb_{}_20k", NET) | headed("nb_{}_30k", scaled(NET, 1.5))},
        "",
        "one scale",
        naming("nb_{}_20k"),
    ),
    "discounted and not": (
        {"psa": PAIRS | headed("{}_undiscounted", scaled(PAIRS, 1.2))},
        PRICED,
        "one scale",
        NAMED_PAIRS,
    ),
    "an adverse event": (
        {"psa": PAIRS | {"cost_ae": STATES["cost_well"], "qaly_ae": INPUTS["p"]}},
        PRICED,
        "ae may be",
        NAMED_PAIRS,
    ),
    "life years too": ({"psa": PAIRS | headed("ly_{}", scaled(EFFECT, 1.2))}, PRICED, "same strategy", NAMED_PAIRS),
    "other names": (
        {"costs": COST, "effects": headed(["UC", "D", "S"], EFFECT)},
        PRICED,
        "usual with UC",
        "--cost usual,drug,surgery --effect UC,D,S",
    ),
    "one other name": (
        {"costs": COST, "effects": headed(["usual", "drug", "op"], EFFECT)},
        PRICED,
        "surgery with op",
        "--cost usual,drug,surgery --effect usual,drug,op",
    ),
    "DALYs": (
        {"psa": headed("cost_{}", COST) | headed("daly_{}", {k: 9 - e for k, e in EFFECT.items()})},
        PRICED,
        "a harm",
        0,
    ),
    "DALYs under a title about those averted": (
        {
            "psa": titled(
                "Cost per DALY averted",
                headed("cost_{}", COST) | headed("daly_{}", {k: 9 - e for k, e in EFFECT.items()}),
            )
        },
        PRICED,
        "a harm",
        0,
    ),
    "DALYs that are averted": ({"costs": COST, "dalys": EFFECT}, PRICED, "a harm", 1),
    "two files of effects": ({"costs": COST, "qalys": EFFECT, "lys": scaled(EFFECT, 1.2)}, PRICED, "could each be", 0),
    "two scenarios": ({"base": PAIRS, "high": scaled(PAIRS, 1.1)}, PRICED, "could be in", 0),
    "two scenarios' net benefits": ({"high": scaled(NET, 1.1), "base": NET}, "", "could be in", 1),
    "perhaps increments": ({"psa": headed("delta {}", GAIN)}, "", "could be totals, or increments", 0),
    "two discount rates": (
        {"costs": hesim("costs", COST, TOTALLED, (0, 0.03)), "qalys": hesim("qalys", EFFECT, NONE, (0, 0.03))},
        PRICED,
        "differ in dr: 0 and 0.03",
        0,
    ),
    "a rate for each": (
        {"costs": hesim("costs", COST, TOTALLED, (0.03,)), "qalys": hesim("qalys", EFFECT, NONE, (0, 0.015))},
        PRICED,
        "differ in dr: 0 and 0.015",
        1,
    ),
    "subgroups": (
        {"costs": hesim("costs", COST, TOTALLED, groups=(1, 2)), "qalys": hesim("qalys", EFFECT, NONE, groups=(1, 2))},
        PRICED,
        "differ in grp_id",
        0,
    ),
    "categories with no total": (
        {"costs": hesim("costs", COST, PARTS), "qalys": hesim("qalys", EFFECT, NONE)},
        PRICED,
        "differ in category: Drug and Medical",
        2,
    ),
    "another word for the strategy": ({"psa": TIDY.rename(columns={"strategy": "plan"})}, PRICED, "differ in plan", 0),
    "and no draws' numbers": (
        {"psa": TIDY.rename(columns={"strategy": "plan"}).drop(columns="sim")},
        PRICED,
        "plan may give each row's strategy",
        0,
    ),
    "rows numbered straight through": ({"psa": TIDY.assign(sim=TIDY.index + 1)}, PRICED, "each row's strategy", 0),
    "long with life years": (
        {"psa": long(costs=COST, qalys=EFFECT, lys=scaled(EFFECT, 1.2))},
        PRICED,
        "qalys and lys",
        0,
    ),
    "an input that drives the outcomes": (
        {"psa": {"usual": 0 * BASE} | GAIN | {"n": 9000 * INPUTS["p"]}},
        "",
        "n may be no",
        naming("{}"),
    ),
    "an input among long strategies": (
        {"psa": melted(NET | INPUTS)},
        "",
        "p and rr may be no strategy",
        "--where strategy=usual,drug,surgery",
    ),
    "subgroups side by side": (
        {"psa": headed("nb_{}_men", NET) | headed("nb_{}_women", scaled(NET, 1.1))},
        "",
        "subgroups",
        naming("nb_{}_men"),
    ),
    "two prices side by side": (
        {"psa": headed("nb_{}_list", NET) | headed("nb_{}_PAS", scaled(NET, 1.001))},
        "",
        "subgroups",
        naming("nb_{}_list"),
    ),
    "a matrix": (
        {"psa": {f"nb[{t},{k}]": k * own for t, own in enumerate(NET.values(), 1) for k in (1, 2)}},
        "",
        "subgroups",
        "--net-benefit nb[1,1],nb[2,1],nb[3,1]",
    ),
    "files that are swapped": ({"costs": EFFECT, "effects": COST}, PRICED, "far smaller", 0),
    "files with no names": ({"a": EFFECT, "b": COST}, PRICED, "could be the costs", 1),
    "long with parts of the cost": (
        {"psa": long(cost_drug=scaled(COST, 0.3), cost_care=scaled(COST, 0.7), qaly=EFFECT)},
        PRICED,
        "any of cost_drug",
        2,
    ),
    "a third strategy with a misspelt effect": (
        {"psa": {name.replace("qaly_surgery", "qlay_surgery"): own for name, own in PAIRS.items()}},
        PRICED,
        "cost_surgery could be among",
        "--cost cost_usual,cost_drug,cost_surgery --effect qaly_usual,qaly_drug,qlay_surgery",
    ),
    "a strategy's file with other headings": (
        EACH | {"surgery": {"cost_s": COST["surgery"], "qaly_s": EFFECT["surgery"]}},
        PRICED,
        "cost_s and qaly_s could be among",
        '--cost "cost usual,cost drug,cost_s" --effect "qaly usual,qaly drug,qaly_s"',
    ),
    "inputs called cost and effect": (
        EACH | {"samples": {"cost": STATES["cost_well"], "effect": INPUTS["rr"]}},
        PRICED,
        "their columns differ",
        naming("{}:cost", "{}:qaly"),
    ),
    "discounted costs too": (
        {"psa": headed("cost_{}", scaled(COST, 1.3)) | headed("disc_cost_{}", COST) | headed("qaly_{}", EFFECT)},
        PRICED,
        "could be among",
        naming("disc_cost_{}", "qaly_{}"),
    ),
    "the same in long form": (
        {"psa": long(cost=scaled(COST, 1.3), dcost=COST, qaly=EFFECT)},
        PRICED,
        "dcost could be among",
        "--cost dcost --effect qaly",
    ),
    "a part called the cost": (
        {"psa": headed("cost_{}", scaled(COST, 0.1)) | headed("tot_cost_{}", COST) | headed("qaly_{}", EFFECT)},
        PRICED,
        "could be among",
        naming("tot_cost_{}", "qaly_{}"),
    ),
    "utilities beside life years": (
        {"psa": headed("cost_{}", COST) | headed("ly_{}", scaled(EFFECT, 1.4)) | headed("utility_{}", EFFECT)},
        PRICED,
        "could be among",
        naming("cost_{}", "utility_{}"),
    ),
    "DALYs averted with no comparator": (
        {"psa": headed("cost_{}", less_usual(COST)) | headed("dalys_averted_{}", less_usual(EFFECT))},
        PRICED,
        "could be totals, or increments",
        0,
    ),
    "a running mean": (
        {"psa": NET | {"Convergence": NET["drug"].cumsum() / NUMBERS}},
        "",
        "running mean of drug",
        naming("{}"),
    ),
    "a moving average": (
        {"psa": NET | {"Moving average drug": (NET["drug"] + np.roll(NET["drug"], 1)) / 2}},
        "",
        "by its name",
        naming("{}"),
    ),
    "a seed": ({"psa": NET | {"seed": 5003 * SHUFFLED}, "x": INPUTS}, "", "seed may be no", naming("{}")),
    "an input of the size of the totals": (
        {"psa": NET | {"n": RANDOM.uniform(0, 9e5, COUNT)}, "x": INPUTS},
        "",
        "n may be no",
        naming("{}"),
    ),
    "a file that may be of effects": ({"costs": COST, "stays": scaled(EFFECT, -1)}, PRICED, "nothing says", 1),
    "rows to exclude": (
        {
            "psa": pd.concat(
                [pd.DataFrame(NET).assign(exclude=0), pd.DataFrame(GAIN | {"usual": BASE})[:3].assign(exclude=1)]
            )
        },
        "",
        "psa.csv:92: exclude is '1'",
        0,
    ),
    "an input called use": ({"psa": headed("nb_{}", NET) | {"use": 1 * (BASE > 6)}}, "", "use is '0'", 1),
    "long at two prices": (
        {"psa": pd.concat([long(wtp=10000, nmb=scaled(NET, 0.5)), long(wtp=WTP, nmb=NET)])},
        "",
        "differ in wtp",
        0,
    ),
}
WIDE = pd.DataFrame(NET)
REFUSED = {
    "a missing row": ({"psa": TIDY.drop(100)}, PRICED, "psa.csv:12: sim 11 has no row for strategy drug"),
    "a repeated row": (
        {"psa": pd.concat([TIDY, TIDY[4:5]])},
        PRICED,
        "psa.csv:272: sim 5 has a second row for strategy usual",
    ),
    "a repeated draw": ({"psa": WIDE.assign(sim=NUMBERS).iloc[[*range(COUNT), 3]]}, "", "sim 4 comes a second time"),
    "a misspelt strategy": (
        {"psa": TIDY.assign(strategy=TIDY.strategy.mask(TIDY.index == 5, "Usual"))},
        PRICED,
        "psa.csv:7: most draws",
    ),
    "inputs first": ({"a": INPUTS, "b": NET}, "", "name the file of outcomes first"),
    "draws along the rows": ({"psa": WIDE.T.to_csv()}, "", "transpose"),
    "no price": ({"psa": TIDY}, "", "--wtp"),
    "no such rows": ({"psa": TIDY}, f"{PRICED} --where strategy=none", "It has usual, drug and surgery"),
    "no such column": ({"psa": TIDY}, f"{PRICED} --where dr=0", "no such column"),
    "crossed names": ({"costs": COST, "effects": headed(["drug", "usual", "op"], EFFECT)}, PRICED, "usual with drug"),
    "names that cross as typed": (
        {"costs": headed(["Usual care", "New drug", "op"], COST), "effects": headed(["drug", "usual", "s"], EFFECT)},
        f'{PRICED} --cost "Usual care,New drug,op" --effect drug,usual,s',
        "Usual care with drug",
    ),
    "QALYs lost to a condition": ({"costs": COST, "infections_qalys_lost": EFFECT}, PRICED, "a harm"),
    "a flag named as a net benefit": ({"psa": {"INB": GAIN["drug"], "INB>0": 1 * (GAIN["drug"] > 0)}}, "", "INB>0"),
    "a total with no effect": (
        {"psa": TOTALS | INPUTS | {"Total cost gene": COST["drug"] + 900}},
        PRICED,
        "gene could",
    ),
    "a cost with nothing beside it": ({"psa": PAIRS | STAY}, PRICED, "cost_hosp could be among"),
    "a misspelt partner": (
        {"psa": {name.replace("qaly_drug", "qaly_drgu"): own for name, own in PAIRS.items()}},
        PRICED,
        "cost_drug and qaly_drgu could be among",
    ),
    "a cost far from the others": (
        {"psa": PAIRS | {"cost_gene": 90 * COST["drug"], "qlay_gene": BASE}},
        PRICED,
        "cost_gene could be among",
    ),
    "states beside net benefits": ({"psa": STATES | headed("nmb_{}", NET)}, PRICED, "or states of health"),
    "inputs that pair": (
        {"psa": {name.replace("utility", "effect"): own for name, own in STATES.items()} | headed("nmb_{}", NET)},
        PRICED,
        "nmb_usual does not come from",
    ),
    "two comparators": (
        {"psa": {"INB drug vs usual": GAIN["drug"], "INB surgery vs drug": NET["surgery"] - NET["drug"]}},
        "",
        "different comparators",
    ),
    "a chain of increments": ({"psa": headed(["inb_2_1", "inb_3_2"], GAIN)}, "", "different comparators"),
    "a column of comparators": (
        {"psa": long(inb=GAIN | {"usual": 0}, comparator=dict(zip(NAMES, ["none", *NAMES], strict=False)))},
        "",
        "different comparators",
    ),
    "a strategy's file with one odd heading": (
        EACH | {"surgery": {"cost": 9 * COST["surgery"], "qlay": BASE}},
        PRICED,
        "surgery:cost could be among",
    ),
    "thousands in a file's name": ({"costs_thousands": scaled(COST, 1e-3), "effects": EFFECT}, PRICED, "in thousands"),
    "thousands in a title": ({"costs": titled("£000", scaled(COST, 1e-3)), "effects": EFFECT}, PRICED, "in thousands"),
    "costs by their title": ({"psa": titled("Total costs", COST)}, "", "look like costs"),
    "deaths": ({"psa": headed("deaths_{}", COST)}, "", "count a harm"),
    "savings": ({"cost_savings": COST, "effects": EFFECT}, PRICED, "money saved"),
    "two values for a column": ({"psa": long(nb=NET, dr=0)}, "--where dr=0 --where dr=0.03", "cannot be both"),
    "a sum over rates": ({"psa": hesim("nb", NET, NONE, (0, 0.03))}, "--sum dr", "not parts"),
    "effects alone": ({"psa": headed("qaly_{}", EFFECT)}, "", "look like effects"),
    "thousands": ({"costs": headed("{} (£000)", scaled(COST, 1e-3)), "effects": EFFECT}, PRICED, "in thousands"),
    "one total": ({"psa": {"nb": NET["drug"]} | INPUTS}, "", "could be totals, or increments"),
    "sums": ({"psa": pd.concat([WIDE, WIDE.agg(["sum"])])}, "", "psa.csv:92: this row has the sums"),
    "means above SDs": ({"psa": pd.concat([WIDE.agg(["mean", "std"]), WIDE])}, "", "psa.csv:2: this row has the means"),
    "one column's mean": ({"psa": {"inb": [*GAIN["drug"], GAIN["drug"].mean().round(1)]}}, "", "has the means"),
    "a row set apart": ({"psa": WIDE.to_csv(index=False) + "\n1,2,3\n"}, "", "sets 1 row apart"),
    "a base case": (
        {"psa": WIDE.to_csv(index=False).replace("\n", "\n112000,112500,112000\n\n", 1)},
        "",
        "sets 1 row apart",
    ),
    "numbers for names": ({"psa": headed(["10", "20", "40"], NET)}, "", "10, 20 and 40 could be the columns' names"),
    "one file sorted": ({"psa": WIDE.assign(run=NUMBERS).iloc[SHUFFLED], "x": INPUTS}, "", "out of order"),
    "numbers that are shifted": (
        {"psa": WIDE.assign(run=NUMBERS + 1), "x": {"run": NUMBERS} | INPUTS},
        "",
        "1 stands beside 2",
    ),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Saves the files, and gives the results for a command line."""
    monkeypatch.chdir(tmp_path)

    def results(files, options):
        for name, table in files.items():
            text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
            (tmp_path / f"{name}.csv").write_bytes(text.encode())
        typed = vars(build_parser().parse_args(["voi", *shlex.split(options)]))
        asked = {name: value for name, value in typed.items() if value and name != "command"}
        return quietly(cs.voi, [f"{name}.csv" for name in files], **asked)

    return results


def assert_as_meant(results):
    """Increments give the same differences, in another order."""
    means = np.array(list(results.decision["expected_net_benefit"].values()))
    assert np.sort(means) - means.max() == pytest.approx(np.sort(MEANS) - MEANS.max())
    assert results.decision["evpi"]["value"] == pytest.approx(np.max(list(NET.values()), axis=0).mean() - MEANS.max())


@pytest.mark.parametrize("layout", PLAIN)
def test_a_plain_layout_is_read(read, layout):
    files, options, inputs = PLAIN[layout]
    assert_as_meant(results := read(files, options))
    assert set(results.decision.get("evppi", ())) == set(inputs)
    if "rr" in inputs:
        np.testing.assert_allclose(results.draws("rr").ravel(), INPUTS["rr"])
    assert not [each for each in results.to_dict()["messages"] if each["place"] and each["severity"] != "note"]


@pytest.mark.parametrize("layout", ASKED)
def test_two_readings_are_asked_about_and_the_answer_is_read(read, layout):
    files, options, words, answer = ASKED[layout]
    with pytest.raises(cs.InputError, match=re.escape(words)) as raised:
        read(files, options)
    if isinstance(answer, int):
        answer = re.findall(r'(?:--[a-z-]+ (?:"[^"]*"|\S*[^\s.,]) ?)+', raised.value.fix)[answer]
    else:
        assert all(word in raised.value.fix for word in re.findall(r"[\w:-]+", answer))
    assert_as_meant(read(files, f"{options} {answer}"))


@pytest.mark.parametrize("layout", REFUSED)
def test_a_fault_is_refused(read, layout):
    files, options, words = REFUSED[layout]
    with pytest.raises(cs.InputError, match=re.escape(words)):
        read(files, options)


def normal(mean, sd):
    return RANDOM.normal(mean, sd, COUNT)


UNLIKE = {
    "one sampled apart": {
        "a": normal(0, 900) + 1e5 + 9 * BASE,
        "b": normal(0, 900) + 1e5 + 9 * BASE,
        "c": normal(1e5, 3e3),
    },
    "independent totals": {"a": normal(1000, 200), "b": normal(1100, 500), "c": normal(900, 700)},
    "a sure loss": {"a": 0 * BASE, "b": normal(500, 900), "c": normal(-3000, 500)},
    "a constant comparator": {"a": 0 * BASE + 100, "b": normal(1000, 1500), "c": normal(900, 1500)},
    "marked, of two sizes": {"nb_a": 0 * BASE, "nb_b": normal(20, 30), "nb_c": normal(3000, 4000)},
}


@pytest.mark.parametrize("layout", UNLIKE)
def test_unlike_strategies_are_compared(read, layout):
    means = read({"psa": UNLIKE[layout]}, "").decision["expected_net_benefit"]
    assert means == pytest.approx({name: own.mean() for name, own in UNLIKE[layout].items()})


def test_a_pair_of_inputs_is_no_strategy_and_half_a_name_drops_none(read):
    outcomes = headed("Total cost {}", COST) | headed("QALYs {}", EFFECT)
    with pytest.raises(cs.InputError, match="Cost rehab and QALYs rehabilitation could be"):
        read(
            {"psa": outcomes | {"Cost rehab": COST["drug"] + 9, "QALYs rehabilitation": 1.01 * EFFECT["drug"]}}, PRICED
        )
    survivor = {"cost_survivor": normal(2000, 300), "qaly_survivor": 3 * EFFECT["drug"].mean() + normal(0, 0.1)}
    with pytest.raises(cs.InputError, match="survivor may be no strategy"):
        read({"psa": headed("cost_{}", COST) | headed("qaly_{}", EFFECT) | survivor}, PRICED)


def test_marked_costs_and_effects_are_taken_at_their_word(read):
    short = {"usual": normal(0.7, 0.1), "drug": normal(3, 0.5), "surgery": normal(3.4, 0.5)}
    means = read({"psa": headed("cost_{}", COST) | headed("qaly_{}", short)}, PRICED).decision["expected_net_benefit"]
    assert means == pytest.approx({name: (WTP * short[name] - COST[name]).mean() for name in NAMES})
    costs, effects = (
        {"none": own["usual"], "half": (own["usual"] + own["drug"]) / 2, "all": own["drug"]} for own in (COST, EFFECT)
    )
    means = read({"costs": costs, "effects": effects}, PRICED).decision["expected_net_benefit"]
    assert means["half"] == pytest.approx(MEANS[:2].mean())


def test_strategies_keep_their_names(read):
    for layout in ("heemod", "effects with no names", "long files of costs and effects", "a file for each strategy"):
        means = read(*PLAIN[layout][:2]).decision["expected_net_benefit"]
        assert means == pytest.approx(dict(zip(NAMES, MEANS, strict=True)))


def test_files_that_are_named_by_option_give_the_strategies_their_names(read):
    means = read(EACH, f"{PRICED} {naming('{}:cost', '{}:qaly')}").decision["expected_net_benefit"]
    assert means == pytest.approx(dict(zip(NAMES, MEANS, strict=True)))


def test_amounts_are_typed_as_in_a_study(read, capsys):
    assert read({"psa": NET}, "--horizon 1 --discount-rate 25%").decision["multiplier"] == pytest.approx(0.8)
    with pytest.raises(SystemExit):
        read({"psa": NET}, "--population 20.000")
    assert "Write 20000 or 20." in capsys.readouterr().err


def test_a_population_is_of_people_and_not_of_heemod_cohorts(read):
    each, all_of_them = (read({"psa": HEEMOD}, PRICED + more) for more in ("", " --population 1000 --horizon 1"))
    assert all_of_them.decision["evpi"]["value"] == pytest.approx(each.decision["evpi"]["value"])


def test_long_form_in_python():
    assert_as_meant(quietly(cs.voi, TIDY, INPUTS, wtp=WTP))
    assert_as_meant(quietly(cs.voi, TIDY.set_index(["sim", "strategy"]), INPUTS, wtp=WTP))
    assert_as_meant(quietly(cs.voi, TIDY.pivot(index="sim", columns="strategy"), INPUTS, wtp=WTP))
    assert_as_meant(quietly(cs.voi, cost=long(value=COST), effect=long(value=EFFECT), wtp=WTP))


@pytest.mark.parametrize(
    ("hide", "words"),
    [
        (lambda sheet, _: sheet.set_row(7, None, None, {"hidden": True}), "cell A8: this is hidden"),
        (lambda sheet, _: sheet.set_column(2, 2, None, None, {"hidden": True}), "cell C2: this is in a hidden column"),
        (lambda sheet, struck: sheet.write(4, 1, 1.5, struck), "cell B5: this is struck"),
    ],
    ids=["row", "column", "struck"],
)
def test_draws_that_are_out_of_sight_are_asked_about(tmp_path, hide, words):
    with xlsxwriter.Workbook(tmp_path / "psa.xlsx") as book:
        sheet = book.add_worksheet()
        for number, (name, values) in enumerate(NET.items()):
            sheet.write_column(0, number, [name, *values])
        hide(sheet, book.add_format({"font_strikeout": True}))
    with pytest.raises(cs.InputError, match=words):
        cs.voi(tmp_path / "psa.xlsx")


@pytest.mark.skipif(not shutil.which("jags"), reason="needs JAGS")
def test_coda_that_jags_wrote_with_pd_monitored(tmp_path):
    (tmp_path / "m.bug").write_text("model {for (i in 1:2) {p[i] ~ dbeta(1, 1); r[i] ~ dbin(p[i], 20); nb[i] <- p[i]}}")
    (tmp_path / "d.R").write_text("r <- c(5, 6)\n")
    steps = ["load dic", "model in m.bug", "data in d.R", "compile, nchains(2)", "initialize", "update 100"]
    steps += ["monitor nb", "monitor pD", "monitor p, type(mean)", "update 50", "coda *", "exit"]
    (tmp_path / "script").write_text("\n".join(steps) + "\n")
    subprocess.run(["jags", "script"], cwd=tmp_path, check=True, capture_output=True)
    net = np.hstack([np.loadtxt(tmp_path / f"CODAchain{chain}.txt")[:, 1].reshape(2, -1) for chain in (1, 2)])
    expected = pytest.approx(net.max(axis=0).mean() - net.mean(axis=1).max())
    for files in (tmp_path / "CODAindex.txt", sorted(tmp_path.glob("CODA*"))):
        assert quietly(cs.voi, files).decision["evpi"]["value"] == expected
    (tmp_path / "CODAindex0.txt").unlink()
    assert quietly(cs.voi, tmp_path / "CODAindex.txt").decision["evpi"]["value"] == expected
