"""One scalar of a run: its trace, and its distribution beside its prior."""

import re
from statistics import NormalDist
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.report import style
from pdeinv.report.statistics import value_range
from pdeinv.results.fields import PRIOR_SCORES
from pdeinv.results.verdict import Results

_TRACE_POINTS, _MOST_BARS = 1500, 16
_BULK = np.abs(PRIOR_SCORES) <= 2.4  # the part of a prior that its picture covers


def scalar(traces: dict[str, Array], name: str) -> Array:
    """The (chain, draw) values under a label of `Run.diagnostics`, such as "probe[2]"."""
    match = re.fullmatch(r"([^\[]+)(?:\[(\d+(?:, ?\d+)*)\])?", str(name))
    if match is None or match[1] not in traces:
        raise unknown_name("trace", name, traces)
    values: Any = traces[match[1]]
    index = [int(i) for i in re.findall(r"\d+", match[2] or "")]
    shape = values.shape[2:]
    if not index and values.shape[2:] == (1,):
        return values[:, :, 0]
    if len(index) != len(shape) or any(i >= size for i, size in zip(index, shape, strict=True)):
        example = f"[{','.join('0' * len(shape))}]" if shape else ""
        raise InputError(
            f"{match[1]} has the shape {shape}: ask for such as '{match[1]}{example}'."
        )
    return values[:, :, *index]


def trace(run: Results, name: str = "misfit", *, ax: Any = None, warmup: bool = True) -> Any:
    """Each chain's values in turn, with the warm-up shaded. Returns the axis.

    Args:
        name: A hyperparameter, a quantity, "misfit", or an entry such as "probe[2]".
    """
    kept, early = scalar(run.traces, name), scalar(run.warmup_traces, name)
    early = early if warmup else early[:, :0]
    values, first, ax = np.hstack([early, kept]), -early.shape[1], style.axis(ax)
    if not run.draws and warmup:
        first = -(run.settings["warmup"] // run.settings["thin"])
    for number, chain in enumerate(values):
        steps = _extremes(chain)
        named = f"chain {number + 1}" if 1 < len(values) <= 6 else None
        look = {"lw": 0.6, "alpha": 0.8, "marker": "." if len(chain) < 30 else ""}
        ax.plot(steps + first, chain[steps], color=style.colour(number), label=named, **look)
    if early.size:
        ax.axvspan(first, 0, color=style.PALE, lw=0, zorder=0, label="warm-up")
    if (truth := run.hyperparameters.get(name, {}).get("truth")) is not None:
        ax.axhline(truth, color=style.INK, ls="--", lw=1, label="truth")
    if _is_wide(*value_range([values]), ratio=30):
        ax.set_yscale("log")
    elif kept.size and np.ptp(value_range([values])) > 20 * np.ptp(span := value_range([kept])):
        ax.set_ylim(span + np.ptp(span) * np.array([-1, 1]))  # the start would flatten the rest
    ax.margins(x=0.01)
    ax.locator_params(axis="x", nbins=5, integer=True)
    return style.graph(ax, f"Trace of {name}", "draw")


def _extremes(chain: Array) -> Any:
    """The steps that a long trace looks the same with: each stretch's lowest and highest."""
    if (width := len(chain) // _TRACE_POINTS) < 3:
        return np.arange(len(chain))
    stretches = np.pad(chain, (0, -len(chain) % width), "edge").reshape(-1, width)
    picks = np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.unique([0, *(picks + width * np.arange(len(stretches))).ravel(), len(chain) - 1])


def _is_wide(low: float, high: float, ratio: float) -> bool:
    return low > 0 and high > ratio * low


def marginal(run: Results, name: str, *, ax: Any = None) -> Any:
    """A scalar's posterior as a histogram and, for a hyperparameter, its prior. Returns the axis.

    Args:
        name: As for `trace`.
    """
    draws = scalar(run.traces, name).ravel()
    if not (draws := draws[np.isfinite(draws)]).size:
        raise InputError(f"The run has no draws of {name} yet.")
    notes, ax = run.hyperparameters.get(name, {}), style.axis(ax)
    quantiles = np.array(notes["quantiles"]) if notes else None
    if quantiles is not None and notes["discrete"]:
        _bars(ax, draws, quantiles)
    else:
        _densities(ax, draws, quantiles)
    if (truth := notes.get("truth")) is not None:
        ax.axvline(truth, color=style.INK, ls="--", lw=1, label="truth")
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    return style.graph(ax, f"Prior and posterior of {name}" if notes else f"Posterior of {name}")


def _densities(ax: Any, draws: Array, quantiles: Array | None) -> None:
    span = value_range([draws] if quantiles is None else [draws, quantiles[_BULK]])
    logarithmic = _is_wide(*span, ratio=100)
    if logarithmic and quantiles is not None:  # not for a prior that merely reaches down to zero
        low, middle, high = np.log(np.quantile(quantiles[_BULK], [0, 0.5, 1]))
        logarithmic = high - middle > 0.5 * (middle - low)
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    bins = int(np.clip(np.sqrt(len(draws)) / 2, 8, 40))
    heights, edges = np.histogram(forward(draws), bins, value_range([forward(draws)]), density=True)
    ax.stairs(heights, back(edges), fill=True, color=style.BLUE, alpha=0.85, label="posterior")
    if quantiles is not None:
        with np.errstate(all="ignore"):
            places = forward(quantiles)
            density = np.diff(_shares()) / np.diff(places)
        centres = back((places[1:] + places[:-1]) / 2)
        inside = (span[0] <= centres) & (centres <= span[1]) & np.isfinite(density)
        ax.plot(centres[inside], density[inside], color=style.ORANGE, lw=1.6, label="prior")
    if logarithmic:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=5)


def _shares() -> Array:
    """The prior probability below each stored quantile."""
    return np.array([NormalDist().cdf(score) for score in PRIOR_SCORES])


def _bars(ax: Any, draws: Array, quantiles: Array) -> None:
    """A bar for each value or, if there are many, for equally long runs of them."""
    values = np.unique(np.concatenate([draws, quantiles[_BULK]]))
    gap = np.diff(values).min() if len(values) > 1 else 1.0
    count = round((values[-1] - values[0]) / gap) + 1
    width = gap * -(-count // _MOST_BARS)
    edges = np.arange(values[0] - gap / 2, values[-1] + width, width)
    centres, posterior = edges[:-1] + width / 2, np.histogram(draws, edges)[0] / len(draws)
    ax.bar(centres, posterior, 0.8 * width, color=style.BLUE, alpha=0.85, label="posterior")
    prior = np.diff(np.interp(edges, quantiles, _shares()))
    ax.plot(centres, prior, "o-", color=style.ORANGE, lw=1, ms=4, label="prior")
    ax.locator_params(axis="x", integer=True)
