"""Whether, row by row, several tables have the same draws."""

from itertools import combinations

import numpy as np

from consilience.data.draws.table import DrawTable
from consilience.errors import InputError, counted
from consilience.maths.arrays import Array

SAME_ROWS = "Row by row, they must come from the same simulations."


def check_alignment(tables: list[DrawTable]) -> list[str]:
    """Refuses those that clearly do not. Returns a caution where they may not."""
    if tables[0].count < 2:
        raise InputError(f"{tables[0].origin}: there is only one draw.", fix="Give a row for each simulation.")
    return list(dict.fromkeys(filter(None, (_compared(*pair) for pair in combinations(tables, 2)))))


def _is_even(numbers: Array) -> bool:
    return bool(np.ptp(steps := np.diff(numbers)) == 0 and steps[0] > 0)


def _compared(first: DrawTable, second: DrawTable) -> str:
    if first.count != second.count:
        place = max(first, second, key=lambda each: each.count).place_of_draw(min(first.count, second.count))
        cause = f"{first.origin} has {counted(first.count, 'row')} of draws, but {second.origin} has {second.count:,}."
        raise InputError(f"{place}: {cause}", fix=f"{SAME_ROWS} Export them together.")
    # Numbers may start again in each chain, or go up in tens.
    uneven = [(each, each.numbers) for each in (first, second) if each.numbers is not None and each.chains == 1]
    uneven = [(each, numbers - numbers.min()) for each, numbers in uneven if not _is_even(numbers)]
    shuffled = [each for each, numbers in uneven if (np.diff(numbers) < 0).mean() > 0.1]
    both = first.numbers is not None and second.numbers is not None
    if (len(uneven) == 2 and (apart := uneven[0][1] != uneven[1][1]).any()) or (len(uneven) == 1 and shuffled and both):
        place = second.place_of_draw(int(apart.argmax()) if len(uneven) == 2 else 0)
        cause = f"{place}: from here on, the rows are numbered otherwise than in {first.origin}."
        raise InputError(cause, fix=f"{SAME_ROWS} Keep the same rows of both, and sort both by that number.")
    if len(uneven) == 1 and (shuffled or (both and (np.diff(uneven[0][1]) > 0).all())):
        how = "are out of order" if shuffled else "skip some"
        return f"The row numbers of {uneven[0][0].origin} {how}, but rows were matched by their place. {SAME_ROWS}"
    if first.gaps and second.gaps and first.gaps != second.gaps:
        return (
            f"{first.origin} and {second.origin} have empty rows at different places, which were passed over. If "
            "those are missing draws, the rows no longer match: delete each from both."
        )
    return ""
