"""The colours, and what every plot does to its axis."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdeinv.core.errors import StorageError, writing

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
BLUE, ORANGE, GREY, INK, PALE = "#2563a8", "#d9640a", "#8a929c", "#1d2430", "#eef0f3"
_CYCLE = (BLUE, ORANGE, "#23926b", "#9a55b5", "#c93f5b", "#1aa0b8", "#a08a1c", "#6b7280")


@contextmanager
def own_settings() -> Iterator[None]:
    """For pictures that pdeinv saves itself, whatever the user's matplotlibrc says."""
    from matplotlib import style

    settings = {"font.size": 8.5, "axes.edgecolor": GREY, "axes.linewidth": 0.6}
    settings |= dict.fromkeys(("xtick.color", "ytick.color", "axes.labelcolor"), "#4a5361")
    settings |= dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 7.5)
    settings |= {f"{x}tick.major.{k}": v for x in "xy" for k, v in (("size", 2.5), ("width", 0.6))}
    with style.context(["default", settings]):
        yield


def picture(draw: Callable[[Any], object], path: Path | None) -> Any:
    """A new figure that `draw` has filled, saved to any `path`."""
    from matplotlib.figure import Figure

    with own_settings():
        draw(figure := Figure())
        if path is not None:
            with writing(path, StorageError):
                figure.savefig(path, dpi=120)
    return figure


def colour(number: int) -> str:
    """Of a chain, a draw or a class."""
    return _CYCLE[number % len(_CYCLE)]


def axis(ax: Any) -> Any:
    """`ax`, or else that of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(ax: Any, title: str, x: str = "", y: str = "") -> None:
    """Users' names stand in these, so a `$` must not start a formula."""
    for put, text in ((ax.set_title, title), (ax.set_xlabel, x), (ax.set_ylabel, y)):
        put(text, parse_math=False)


def graph(ax: Any, title: str, x: str = "", y: str = "") -> Any:
    """Finish a plot that is not a map."""
    label(ax, title, x, y)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        # Above the data, so that it hides none and needs no search for a free place
        entries = len(ax.get_legend_handles_labels()[0])
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=min(entries, 4),
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            handlelength=1.3,
            handletextpad=0.5,
            columnspacing=1.1,
        )
        ax.set_title(title, parse_math=False, pad=6 + 13 * ((entries + 3) // 4))
    return ax
