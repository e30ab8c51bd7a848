"""Small tables, as text for a terminal and as HTML for a notebook."""

import re
from collections.abc import Sequence
from html import escape

Cells = Sequence[Sequence[object]]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def rounded(value: object) -> str:
    """A float, or the text of a list of them, with six digits. Other values stay as they are."""
    if isinstance(value, str) and value.startswith("["):
        return re.sub(r"\d+\.\d{7,}(e-\d+)?", lambda number: rounded(float(number[0])), value)
    return str(float(f"{value:.6g}")) if isinstance(value, float) else str(value)


def text_table(cells: Cells) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*cells, strict=True)]
    lines = (map(str.rjust, map(str, line), widths) for line in cells)
    return "\n".join(map("  ".join, lines))


def html_table(caption: str, cells: Cells, header: bool = False) -> str:
    """The first column is a heading, or else the first row."""

    def cell(value: object, heading: bool) -> str:
        tag = "th" if heading else "td"
        return f"<{tag}>{escape(str(value))}</{tag}>"

    lines = (
        "".join(cell(value, not (i if header else j)) for j, value in enumerate(line))
        for i, line in enumerate(cells)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    # The classes keep a notebook from reading dollar signs as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"{body}</table>"
    )


def rate_name(bobs: int, has_eve: bool, objective: str = "sum", is_weighted: bool = False) -> str:
    """What the field calls the quantity that is stored as `secrecy_rate`."""
    if has_eve:
        return "Secrecy rate"
    kinds = {"sum": "sum ", "fairness": "geometric mean "} | dict.fromkeys(
        ("min", "min_of_means"), "minimum "
    )
    name = kinds.get(objective, "") * (bobs > 1) + "rate"
    return f"{'weighted ' * is_weighted}{name}".capitalize()
