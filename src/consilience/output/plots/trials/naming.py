"""The names and titles of figures that run to several pages, or that belong to one of several outcomes."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import IntervalTable

# Enough for 500 trials of one comparison.
MAX_PAGES = 16
# A figure of more parts than this has all but the first folded away.
MAX_OPEN_PAGES = 3
MAX_SLUG = 40


def paged(name: str, title: str, caption: str, alt: str, table: IntervalTable, repeated: int = 0) -> list[Chart]:
    """A chart for each page of the table."""
    pages = table.pages(repeated)
    if len(pages) == 1:
        return [Chart(name, title, caption, table.draw, alt=alt)]
    shown, charts = pages[:MAX_PAGES], []
    cut = f" Only the first {len(shown)} of {len(pages)} parts are drawn; the JSON has every row."
    for number, page in enumerate(shown, 1):
        words = caption if number == 1 else "It is read as the first part is, and its axis has the same range."
        charts.append(
            Chart(
                name if number == 1 else f"{name}-{number}",
                f"{title}, part {number} of {len(pages)}",
                words + (cut if len(shown) < len(pages) and number in (1, len(shown)) else ""),
                page.draw,
                supplementary=number > 1 and len(pages) > MAX_OPEN_PAGES,
                alt=alt,
            )
        )
    return charts


def of_outcome(charts: Iterable[Chart], outcome: str, outcomes: Collection[str]) -> list[Chart]:
    """The charts under names and titles that tell them from those of the other outcomes, if there are any."""
    if len(outcomes) == 1:
        return list(charts)
    suffix = slug(outcome, outcomes)
    return [replace(chart, name=f"{chart.name}-{suffix}", title=f"{chart.title}: {outcome}") for chart in charts]


def slug(name: str, names: Collection[str]) -> str:
    """A form of the name that is safe in a file's name, and that none of the other `names` has."""
    plain = ["-".join(re.findall("[a-z0-9]+", each.lower()))[:MAX_SLUG].strip("-") for each in names]
    place = list(names).index(name)
    # One that starts with a digit could be taken for the number of a page. No plain form has an underscore.
    if plain.count(plain[place]) == 1 and plain[place][:1].isalpha():
        return plain[place]
    return f"{plain[place]}_{place + 1}"
