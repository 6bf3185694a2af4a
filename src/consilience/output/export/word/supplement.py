"""The division of a report into a main part, as a journal would print it, and a supplement."""

from consilience.output.blocks import Abridged, Content, Folded, Listing, unfolded
from consilience.output.export.word.manuscript import PART, SUPPLEMENT
from consilience.output.plots.chart import Chart
from consilience.output.section import Chapter
from consilience.output.sections import appendix

# A section with its subsections.
ChapterGroup = list[Chapter]


def main_and_supplement(chapters: list[Chapter]) -> tuple[list[Chapter], list[Chapter]]:
    """The chapters that have blocks, numbered afresh in two series.

    The supplement has what the page folds away, then the sections that are wholly secondary, and the appendix.
    """
    groups: dict[str, ChapterGroup] = {}
    for chapter in (chapter for chapter in chapters if chapter.number):
        groups.setdefault(chapter.number.partition(".")[0], []).append(chapter)
    main, details, whole = list[ChapterGroup](), list[ChapterGroup](), list[ChapterGroup]()
    for group in groups.values():
        if group[0].section is appendix.SECTION or all(chapter.is_secondary for chapter in group):
            whole.append(group)
            continue
        main.append([])
        for chapter in group:
            shown, hidden = _divided(chapter.blocks)
            main[-1].append(chapter._replace(blocks=shown))
            if hidden:
                title = f"In detail: {chapter.title}"
                details.append([chapter._replace(number="", title=title, findings=[], blocks=hidden)])
    return _numbered(main, ""), _numbered([*details, *whole], SUPPLEMENT)


def _divided(blocks: list[Content]) -> tuple[list[Content], list[Content]]:
    """What the page shows, and what it folds away. A figure goes whole to the second if any of its parts does."""
    figures = {PART.sub("", each.title) for each in blocks if isinstance(each, Chart) and each.supplementary}
    shown, hidden = list[Content](), list[Content]()
    for block in blocks:
        if isinstance(block, Abridged):
            shown.append(block.brief)
        is_figure_hidden = isinstance(block, Chart) and PART.sub("", block.title) in figures
        (hidden if is_figure_hidden or isinstance(block, Abridged | Folded | Listing) else shown).append(block)
    return shown, list(unfolded(hidden))


def _numbered(groups: list[ChapterGroup], prefix: str) -> list[Chapter]:
    return [
        chapter._replace(number=f"{prefix}{number}{''.join(chapter.number.partition('.')[1:])}")
        for number, group in enumerate(groups, 1)
        for chapter in group
    ]
