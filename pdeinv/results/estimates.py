"""The numbers that a study reports: each unknown scalar with its interval and its unit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.results.data import RunData

_MEASURED = ("transmissivity", "conductivity", "resistance")  # their own names give their units


class Estimate(NamedTuple):
    """A scalar's posterior.

    Attributes:
        median, low, high: The median, and the ends of the central 90% interval.
        unit: Such as "m²/d", with the words "length" and "time" for those units of the input that
            are not known. It is empty for a pure number, and where the model does not tell it.
        meaning: What it is, if its name does not say so.
    """

    median: float
    low: float
    high: float
    unit: str
    meaning: str


def estimate(run: RunData) -> dict[str, Estimate]:
    found = {}
    for name, draws, quantity, meaning in _scalars(run) if run.draws else ():
        middle, low, high = np.quantile(draws, [0.5, 0.05, 0.95], method="inverted_cdf").tolist()
        unit = run.model_notes.unit(quantity, words=True)
        found[name] = Estimate(middle, low, high, unit, "" if meaning == name else meaning)
    return found


def _scalars(run: RunData) -> Iterator[tuple[str, Array, str, str]]:
    """Each one's name, its draws, the quantity that it shares its unit with, and its meaning."""
    notes = run.model_notes
    for trace, name in run.summaries.items():
        meaning = "geometric mean over the well field" if notes.pumped else ""
        yield trace, run.traces[trace], name, meaning
    known = {
        name: (text if text in _MEASURED else "", text) for name, text in notes.meanings.items()
    }
    known |= dict.fromkeys(notes.errors, ("drawdown", "error of the drawdowns"))
    lengths = {}
    for correlation in run.fit_record.correlations:
        scale, nu = correlation.scale, correlation.nu
        if correlation.word == "length":
            known[scale] = "length", "correlation length"  # type: ignore[index]
        elif isinstance(scale, str):
            known[scale] = "tau", ""
            lengths[scale] = np.sqrt(8 * run.traces.get(nu, nu)) / run.traces[scale]  # type: ignore[arg-type]
    for name in sorted(run.hyperparameters, key=lambda name: name not in notes.meanings):
        yield name, run.traces[name], *known.get(name, ("", ""))
        if name in lengths:
            label = name.removesuffix("tau") + "length"
            label = label if name.endswith("tau") and label not in run.traces else f"{name}:length"
            yield label, lengths[name], "length", f"correlation length, √(8ν)/{name}"


def worth_a_table(run: RunData, estimates: Mapping[str, Estimate]) -> bool:
    """Whether they say more than the hyperparameters' own diagnostics."""
    return bool(run.summaries) or any(each.unit or each.meaning for each in estimates.values())


def estimate_rows(estimates: Mapping[str, Estimate]) -> list[tuple[str, ...]]:
    """A header, and a row for each."""
    rows = [("", "median", "90% interval", "unit", "")]
    for name, (middle, low, high, unit, meaning) in estimates.items():
        rows.append((name, f"{middle:.4g}", f"{low:.4g} to {high:.4g}", unit, meaning))
    return list(rows)


def units_note(estimates: Mapping[str, Estimate]) -> str:
    units = " ".join(each.unit for each in estimates.values())
    unknown = " and ".join(word for word in ("length", "time") if word in units)
    return f"The units of {unknown} are those of the input." if unknown else ""
