"""The studies of one test: each a two-by-two table."""

from consilience.inputs.tables.numerals import Numerals
from consilience.inputs.tables.rows import read_each
from consilience.inputs.tables.trials.dataset import AccuracyStudy
from consilience.inputs.tables.trials.reading.arms import count
from consilience.inputs.tables.trials.reading.records import Questions, StudyRecord, grouped
from consilience.inputs.tables.trials.reading.repeats import Counted, ask_about_repeats, chance_of_counts


def read_accuracy(records: list[StudyRecord], questions: Questions) -> tuple[AccuracyStudy, ...]:
    context, counted = questions.context, []

    def read(own: list[StudyRecord]) -> AccuracyStudy:
        record, numerals = own[0], context.formulas.numerals
        for other in own[1:]:
            cause = f"{record.study.text} is listed twice, here and in {record.cell.row_name}."
            fix = "Keep one threshold for each study. For different tests, name them in a column headed test."
            raise other.row.first.error(cause, fix)
        tp, fn = _group(record, "TP", "FN", "with condition", numerals)
        tn, fp = _group(record, "TN", "FP", "without condition", numerals)
        chance = chance_of_counts([(fn, tp + fn), (fp, tn + fp)])
        counted.append(Counted(own, {"": (tp, tp + fn, tn, tn + fp)}, chance, are_counts=True))
        return AccuracyStudy(record.study.text, record.study.cell, tp, fp, fn, tn)

    studies = tuple(read_each(read, grouped(records).values(), context.faults))
    ask_about_repeats(counted, questions)
    return studies


def _group(record: StudyRecord, right: str, wrong: str, everyone: str, numerals: Numerals) -> tuple[float, float]:
    """Those of one group that the test gets right, and wrong."""
    total = record.get(everyone)
    for column in (right,) if total else (right, wrong):
        if not (entry := record.get(column)):
            fix = "Write 0 if there were none. To leave the study out, write no under use."
            raise entry.error(f"{record.study.text} has no {column}.", fix)
    correct = count(record.get(right), numerals)
    mistaken = count(record.get(wrong), numerals) if record.get(wrong) else count(total, numerals) - correct
    if mistaken < 0 or (total and count(total, numerals) != correct + mistaken):
        raise total.error(f"{right} and {wrong} cannot add up to {total.text}.", "Check the counts.")
    if not correct + mistaken:
        cause = f"{record.study.text} has nobody {everyone.split()[0]} the condition: {right} and {wrong} are both 0."
        raise record.get(right).error(cause, "Check the counts, or write no under use to leave the study out.")
    return correct, mistaken
