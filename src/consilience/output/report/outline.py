"""Numbers a page's sections and figures as they are written, and keeps them for the contents."""

import base64
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from consilience.output.report.chart import Chart


@dataclass(frozen=True)
class Picture:
    anchor: str
    label: str
    title: str
    caption: str
    source: str


@dataclass(frozen=True)
class Heading:
    anchor: str
    number: str
    title: str
    parts: list["Heading"] = field(default_factory=list)


class Outline:
    """Supplementary figures are folded away and not printed, so they have numbers of their own: S1, S2 and so on."""

    def __init__(self, charts: dict[str, "Chart"]) -> None:
        self.charts = charts
        self.sections: list[Heading] = []
        self.figures: list[Picture] = []
        self._supplements: list[Picture] = []

    def section(self, anchor: str, title: str) -> str:
        self.sections.append(Heading(anchor, str(len(self.sections) + 1), title))
        return self.sections[-1].number

    def part(self, anchor: str, title: str) -> str:
        within = self.sections[-1]
        within.parts.append(Heading(anchor, f"{within.number}.{len(within.parts) + 1}", title))
        return within.parts[-1].number

    def number_of(self, anchor: str) -> str:
        headings = (each for section in self.sections for each in (section, *section.parts))
        return next((each.number for each in headings if each.anchor == anchor), "")

    def figure(self, name: str, supplementary: bool = False) -> Picture | None:
        if not (chart := self.charts.get(name)):
            return None
        try:
            content = chart.svg()
        except Exception as fault:
            # Hours of sampling are not thrown away for one figure.
            caption = f"This figure could not be drawn, through a fault in consilience ({type(fault).__name__})."
            return Picture(f"figure-{name}", "Missing figure", chart.title, caption, "")
        if not content:
            return None
        series = self._supplements if supplementary else self.figures
        label = f"Figure {'S' * supplementary}{len(series) + 1}"
        source = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        series.append(Picture(f"figure-{name}", label, chart.title, chart.caption, source))
        return series[-1]
