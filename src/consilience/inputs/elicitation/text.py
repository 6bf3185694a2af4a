"""A prior as text to paste into a model: its statements, and below them the rest as comments."""

import math
import textwrap

from consilience.inputs.elicitation.prior import Elicited

WIDTH = 98


def as_text(prior: Elicited) -> str:
    lines = [line for step in prior["steps"] for line in textwrap.wrap(step, WIDTH)]
    if "precision" in prior["parameters"]:
        lines.append(f"The second argument is a precision: 1 / {prior['parameters']['precision'] ** -0.5:.4g}^2.")
    first = next(iter(prior["summary"].values()))
    # Enough digits to show a small spread about a large value.
    ratio = abs(first["mean"]) / first["sd"] if first["sd"] else 1
    digits = 4 + (min(int(math.log10(ratio)) - 1, 12) if 100 < ratio < math.inf else 0)
    if prior["fit"]:
        rows = {each["statistic"]: [each["asked"], each["fitted"]] for each in prior["fit"]}
        lines += ["", *_table(["Asked", "Fitted"], rows, digits)]
    rows = {node: list(each.values()) for node, each in prior["summary"].items()}
    lines += ["", *_table(["Mean", "SD", "2.5%", "Median", "97.5%"], rows, digits)]
    return "\n".join([prior["bugs"], *(f"# {line}".rstrip() for line in lines)])


def _table(columns: list[str], rows: dict[str, list[float]], digits: int) -> list[str]:
    def written(value: float) -> str:
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:z.{digits}g}"

    cells = [["", *columns], *([name, *map(written, values)] for name, values in rows.items())]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
