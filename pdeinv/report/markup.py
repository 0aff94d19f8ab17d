"""Pieces of HTML. A plain `str` is text, and is escaped; only `Html` goes in as it is."""

import base64
import html
import io
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

_DPI = 170


class Html(str):
    """Markup that is safe as it stands."""


class Answer(NamedTuple):
    """To one of the report's questions. `tone` is "good", "bad" or "plain"."""

    tone: str
    headline: str
    body: list[Html]


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element. Write `class_` for the attribute `class`."""
    settings = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    content = "".join(c if isinstance(c, Html) else html.escape(str(c)) for c in children)
    return Html(f"<{name}{settings}>" + ("" if name == "img" else f"{content}</{name}>"))


def number(value: float, pattern: str = ".4g") -> str:
    return format(value, pattern) if math.isfinite(value) else "–"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def tile(title: str, value: str, note: str, bad: bool = False) -> Html:
    parts = tag("span", title), tag("b", value), tag("small", note)
    return tag("div", *parts, class_="tile bad" if bad else "tile")


def grid(kind: str, items: Iterable[Html]) -> Html:
    return tag("div", *items, class_=f"grid {kind}")


def picture(
    draw: Callable[..., Any], size: tuple[float, float], caption: str = "", box: Any = None
) -> Html:
    """What `draw` puts on an axis, as an embedded image. The title becomes the page's own text.

    Args:
        box: The axis's left, bottom, width and height in inches. By default, all that is free.
    """
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = Figure(size, _DPI)
    ax = figure.add_subplot() if box is None else figure.add_axes(np.divide(box, size * 2))
    draw(ax=ax)
    caption = caption or ax.get_title()
    ax.set_title("")
    if box is None:  # directly, to spare the trial drawing that saving would make for it
        ConstrainedLayoutEngine().execute(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", pil_kwargs={"compress_level": 4})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    width, height = (str(round(inches * _DPI)) for inches in size)
    embedded = tag("img", src=source, alt=caption, width=width, height=height)
    return tag("figure", tag("figcaption", caption), embedded)
