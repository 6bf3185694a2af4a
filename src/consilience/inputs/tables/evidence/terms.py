"""Random effects and biases: what stands between a row and what it estimates."""

import math
import re
from dataclasses import replace

from consilience.errors import LocatedText
from consilience.inputs.spreadsheets.row_marks import TRUTHS
from consilience.inputs.tables.columns import MULTINOMIAL, NATURAL
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.evidence.items import EvidenceItem
from consilience.inputs.tables.formulas import ONE_WORD, PARAMETER
from consilience.inputs.tables.numerals import tidy
from consilience.inputs.tables.parameters import Definition
from consilience.inputs.tables.rows import Entry
from consilience.language.syntax import Expression, Statement
from consilience.messages import note, warning

RATIO = re.compile(r"(?i)(?:(?:odds |rate )?ratio(?: of)?|OR|RR|[×x])[: ]+(.+)|×(.+)")
SHIFT = re.compile(r"(?i)(?:shift|log (?:odds )?ratio)(?: of)?[: ]+(.+)")
# Under 0.3% of the default prior lies beyond this.
MAX_DEFAULT_SD = 3
JUDGEMENTS = "low moderate medium high substantial considerable serious some unclear unknown".split()
# A word such as 'low' under bias is a judgement, and must not become a parameter.
MAY_BE_REMARKS = "If the column holds remarks, head it notes."
MEANINGS = {"logit": "log odds", "log": "log", NATURAL: "natural"}
SHIFTS = {"logit": "a log odds ratio", "log": "a log ratio", NATURAL: "a difference"}
NOT_POSITIVE = re.compile(r"(?:dnorm|dt|dlogis|ddexp|dflat)\((?!.*[TI] ?\( ?[\d.])|dunif\( ?-|-|0$")


class TermReader:
    """Reads each row's random effect and bias, and defines the parameters that those need."""

    def __init__(self, context: TranslationContext) -> None:
        self.parameters, self.priors, self.names = context.parameters, context.priors, context.names
        self.by_estimate: dict[tuple[Expression | Statement, str], str] = {}
        self.scales: dict[str, str] = {}
        self.biases: dict[tuple[str, str, str], str] = {}

    def read(self, item: EvidenceItem) -> EvidenceItem:
        effect, bias = item.row["random effect"], item.row["bias"]
        varies, biased = effect.affirms, bias.affirms
        if item.kind == MULTINOMIAL and (varies or biased):
            fix = "Write it into the row's formula, with a parameter of its own."
            raise (effect if varies else bias).error("a multinomial row has no one scale to shift.", fix)
        return replace(item, sd=self._sd(item, effect) if varies else "", bias=self._bias(item, bias) if biased else "")

    def _sd(self, item: EvidenceItem, entry: Entry) -> str:
        is_yes = entry.text.lower() in TRUTHS
        name = self._sd_by_estimate(item) if is_yes else self.priors.formulas.parameter(entry)
        if not name:
            raise entry.error(f"{entry.text[:100]} is neither yes nor the name of an SD.", ONE_WORD)
        if name.lower() in JUDGEMENTS and name not in self.parameters.listed:
            cause = f"{name} could name an SD between rows, or be a judgement of the study."
            fix = "For an SD, write yes or a name such as tau. For a judgement, head the column notes."
            raise entry.error(cause, fix)
        if name not in self.parameters.listed and name in self.priors.formulas.used:
            cause = f"{name} is a parameter that a row estimates, so it cannot also be the SD between rows."
            raise entry.error(cause, "Write yes, or a new name such as tau.")
        if name not in self.parameters.listed:
            name = next(
                (each for each in (*self.parameters.listed, *self.scales) if each.lower() == name.lower()), name
            )
        if self.scales.setdefault(name, item.scale) != item.scale:
            cause = (
                f"{name} would be an SD on both the {MEANINGS[self.scales[name]]} and the {MEANINGS[item.scale]} scale."
            )
            raise entry.error(cause, "Give the rows of each scale an SD of their own.")
        if not (definition := self.parameters.definitions.get(name)):
            self._give_default_sd(name, item, entry)
        elif definition.form == "share" or NOT_POSITIVE.match(definition.text):
            place = self.parameters.listed.get(name, entry)
            cause = f"{name} is an SD, so it must be above 0."
            raise place.error(cause, "Write a range from 0, or dnorm(0, 1) T(0, ).")
        label = f"SD between rows ({name}, {MEANINGS[item.scale]} scale)"
        self.parameters.labels.setdefault(name, LocatedText(label, entry.cell))
        self.parameters.nuisance.add(name)
        return name

    def _sd_by_estimate(self, item: EvidenceItem) -> str:
        """The name of the SD that a yes stands for: sd.p for a parameter p, so that Parameters can give its prior."""
        key = item.estimates.tree, item.scale
        if key not in self.by_estimate:
            wanted = f"sd.{item.estimates.text}"
            usable = PARAMETER.fullmatch(wanted) and "[" not in wanted and wanted not in self.by_estimate.values()
            own = usable and (wanted in self.parameters.listed or wanted not in self.names.taken)
            self.by_estimate[key] = wanted if own else self.names.fresh(wanted)
            self.names.taken.add(self.by_estimate[key])
        return self.by_estimate[key]

    def _give_default_sd(self, name: str, item: EvidenceItem, entry: Entry) -> None:
        if item.scale == NATURAL:
            fix = f"Give {name} a row on the Parameters sheet, with a range from 0 in the units of the estimates."
            raise entry.error(f"{name}, the SD between these rows, needs a prior.", fix)
        self.names.taken.add(name)
        self.parameters.definitions[name] = Definition("~", "dnorm(0, 1) T(0, )", entry.cell, "half-normal, by default")
        self.parameters.assumed[name] = (entry.placed.span, -math.inf, MAX_DEFAULT_SD)
        said = (
            f"{name}, the SD between rows on the {MEANINGS[item.scale]} scale, has no prior, so it was given a "
            "half-normal one of scale 1. With few rows that matters."
        )
        self.priors.cautions.append(warning("default-sd", said, entry.cell, "State one on the Parameters sheet.", name))

    def _bias(self, item: EvidenceItem, entry: Entry) -> str:
        """The term to add. The rows of a source that state the same prior share one."""
        ratio = RATIO.fullmatch(entry.text)
        if ratio and item.scale == NATURAL:
            raise entry.error("on the natural scale a bias is a difference, not a ratio.", "Choose the scale log.")
        shift = SHIFT.fullmatch(entry.text)
        stated = (ratio[1] or ratio[2]) if ratio else shift[1] if shift else None
        own = Entry(stated, entry.cell, entry.heading) if stated else entry
        key = str(item.source), entry.text, item.scale
        if key not in self.biases:
            if not stated and item.scale != NATURAL:
                self._refuse_positive(item, entry)
            term = self._named_bias(own) or self._new_bias(item, own, bool(ratio))
            self.biases[key] = f"log({term})" if ratio else term
        return self.biases[key]

    def _refuse_positive(self, item: EvidenceItem, entry: Entry) -> None:
        """A bias that is all above 0 could be a ratio, and not its logarithm."""
        named = self.parameters.definitions.get(self.priors.formulas.parameter(entry) or "")
        if _is_above_zero(tidy(named.text if named else entry.text).lower().lstrip("~ ")):
            cause = f"this bias could be {'an odds ratio' if item.scale == 'logit' else 'a ratio'}, or its logarithm."
            raise entry.error(cause, f"Write ratio {entry.text} if 1 is no bias, or shift {entry.text} if 0 is.")

    def _named_bias(self, entry: Entry) -> str | None:
        if not self.priors.formulas.parameter(Entry(entry.text.removeprefix("-"), entry.cell, entry.heading)):
            return None
        formula = self.priors.formulas.expression(entry)
        self.parameters.require(formula.uses, entry, MAY_BE_REMARKS)
        return formula.operand

    def _new_bias(self, item: EvidenceItem, entry: Entry, is_ratio: bool) -> str:
        name = self.names.fresh(f"bias {item.source}")
        definition = self.priors.of_cell(entry, name, usual="log-normal" if is_ratio else "normal")
        self.parameters.require(definition.uses, entry, MAY_BE_REMARKS)
        if is_ratio and NOT_POSITIVE.match(definition.text):
            raise entry.error("a ratio must be above 0.", "Write ratio 1 (0.5 to 2), or leave out the word ratio.")
        meaning = SHIFTS[item.scale]
        if is_ratio:
            meaning = "an odds ratio" if item.scale == "logit" else "a ratio"
        elif item.scale != NATURAL:
            said = f"the bias was read as {meaning}, so 0 is none."
            self.priors.cautions.append(
                note("bias-scale", said, entry.cell, "To give the ratio itself, write ratio before it.")
            )
        self.parameters.definitions[name] = definition
        self.parameters.labels[name] = LocatedText(f"Bias in {item.source} ({meaning.partition(' ')[2]})", entry.cell)
        return name


def _is_above_zero(prior: str) -> bool:
    """Whether it is a positive distribution, or starts with a number that is not 0 and has no negative one."""
    if prior.startswith(("dlnorm(", "dgamma(")):
        return True
    first = re.match(r"(?:d?unif(?:orm)?\(|[(\[])? ?(\d*\.\d+|\d+,\d+(?![\d)\]])|\d+)", prior)
    return bool(first and first[1].strip("0.,")) and not re.search(r"(?<![\d%])-", prior)
