"""A study that is written another way, with the same meaning, has the same numbers and the same findings."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import analyse, assert_near

# By trial, each arm's treatment and its events in 100 person-years.
TRIALS = {
    "One": ((1, 60), (2, 41)),
    "Two": ((1, 52), (2, 38)),
    "Three": ((1, 70), (3, 36)),
    "Four": ((2, 44), (3, 34)),
    "Five": ((2, 50), (3, 37)),
}
STRATEGIES = {"usual": "0", "second": "1 - exp({d}[2])", "third": "1 - exp({d}[3]) - 0.1"}


@dataclass(frozen=True)
class Writing:
    """Each `order` is 1 or -1."""

    source_order: int = 1
    arm_order: int = 1
    strategy_order: int = 1
    term_order: int = 1
    time_unit: float = 1
    money_unit: float = 1
    centred: bool = True
    pieces: int = 1
    exponential: bool = False
    d: str = "d"
    y: str = "y"

    def analysed(self, folder):
        rows, sources = [], {}
        for trial, (name, arms) in enumerate(list(TRIALS.items())[:: self.source_order], 1):
            first, arms = len(rows) + 1, arms[:: self.arm_order]
            for arm, (treatment, events) in enumerate(arms):
                for part in np.array_split(np.arange(events), events if self.exponential else self.pieces):
                    rows.append(
                        (trial, arm, treatment, arms[0][0], len(part), 100 * self.time_unit * len(part) / events)
                    )
            sources[name] = f"{self.y}[{first}:{len(rows)}]"
        columns = dict(zip(("trial", "arm", "t", "base", "events", "time"), zip(*rows, strict=True), strict=True))
        columns[self.y] = columns.pop("time" if self.exponential else "events")
        columns.pop("events", None)
        columns |= dict(zip("ab", zip(*{row[0]: (row[3], row[2]) for row in rows}.values(), strict=True), strict=True))
        del columns["t"], columns["base"]
        mean = "{d}[b[i]] - {d}[a[i]]" if self.term_order > 0 else "-{d}[a[i]] + {d}[b[i]]"
        effect = (
            f"u[i] ~ dnorm({mean}, pow(s, -2))" if self.centred else f"u[i] <- {mean} + s * z[i]; z[i] ~ dnorm(0, 1)"
        )
        law = "dexp(rate[k])" if self.exponential else "dpois(rate[k] * time[k])"
        model = (
            f"for (k in 1:{len(rows)}) {{ {self.y}[k] ~ {law}; log(rate[k]) <- mu[trial[k]] + arm[k] * u[trial[k]] }}\n"
            f"for (i in 1:5) {{ mu[i] ~ dnorm(0, 1.0E-4); {effect} }}\n"
            "{d}[1] <- 0; for (j in 2:3) { {d}[j] ~ dnorm(0, 1.0E-4) }; s ~ dunif(0.05, 0.1)"
        )
        strategies = list(STRATEGIES.items())[:: self.strategy_order]
        contrast = "{d}[3] - {d}[2]" if self.term_order > 0 else "-{d}[2] + {d}[3]"
        rest = [
            'quantities = ["{d}[3]", "{d}[2]"]\n[sources]',
            *(f'{name} = "{nodes}"' for name, nodes in sources.items()),
            f'[[splits]]\nname = "Asked"\nnode = "{contrast}"\ndirect = ["Four", "Five"]',
            "[bias]\nFour = 0.2\n[decision.net_benefit]",
            *(f'{name} = "{self.money_unit} * ({gain})"' for name, gain in strategies),
        ]
        data = ", ".join(f"{name} = c({', '.join(map(str, values))})" for name, values in columns.items())
        model, rest = (text.replace("{d}", self.d) for text in (model, "\n".join(rest)))
        parts = "conflict,sources,influence,sensitivity,bias,scenarios,decision"
        return analyse(folder, model, f"list({data})", rest, only=parts, ess=1000)

    def numbers(self, results):
        found, effect = results.to_dict(), f"{self.d}[3]"
        evpi, switch = found["decision"]["evpi"], found["bias"]["Four"]["switches"]["below"]
        summaries = {"main": found, "biased": found["scenarios"]["With a bias in Four"]}
        summaries["other priors"] = found["other_priors"]["refits"]["First alternatives"]
        checks = {
            name.replace(f"{self.d}[", "d["): row for name, row in found["conflict"].items() if row["kind"] != "prior"
        }
        return {
            "EVPI": (evpi["value"] / self.money_unit, evpi["se"] / self.money_unit),
            "tipping point": (switch["value"], switch["se"]),
            **{
                name: (each["summary"][effect]["mean"], each["summary"][effect]["mcse"])
                for name, each in summaries.items()
            },
            **{f"p of {name}": (row["p"], row["p_mcse"]) for name, row in checks.items()},
            **{
                f"without {name}": (own[effect]["mean"], own[effect]["mcse"])
                for name, own in found["influence"].items()
            },
        }

    def headlines(self, results):
        """Each as its words, less the numbers and in no order, since a list follows the study's own."""
        sentences = (finding.partition(". ")[0].replace(f"{self.d}[", "d[") for finding in results.findings)
        return sorted(sorted(re.findall(r"d\[\d\]|[A-Za-z]+", sentence)) for sentence in sentences)


PLAIN = Writing()
REWRITINGS = {
    "order of sources and strategies": replace(PLAIN, source_order=-1, strategy_order=-1),
    "order of arms and terms": replace(PLAIN, arm_order=-1, term_order=-1),
    "units and names": replace(PLAIN, time_unit=12, money_unit=1000, d="effect", y="seen"),
    "not centred": replace(PLAIN, centred=False),
    "one count as two": replace(PLAIN, pieces=2),
    "exponential": replace(PLAIN, exponential=True),
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return PLAIN.analysed(tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize("writing", REWRITINGS.values(), ids=REWRITINGS)
def test_the_same_numbers_and_findings(tmp_path, plain, writing):
    results = writing.analysed(tmp_path)
    before, after = PLAIN.numbers(plain), writing.numbers(results)
    assert before.keys() == after.keys()
    for name, (value, error) in before.items():
        assert_near(after[name][0], value, math.hypot(error, after[name][1]))
    assert writing.headlines(results) == PLAIN.headlines(plain)
