"""A sheet of trials: pairwise and network meta-analysis, pooled proportions and rates, and test accuracy."""

from consilience.inputs.tables.design import Design, TranslationContext, Translator
from consilience.inputs.tables.trials.columns import ACCURACY, KEY, TRIALS


def _translator(context: TranslationContext) -> Translator:
    from consilience.inputs.tables.trials.translator import TrialsTranslator

    return TrialsTranslator(context)


DESIGN = Design((TRIALS, ACCURACY), _translator, sections=("trials", "translation"), key=KEY)
