"""A run in a few lines of text."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

from pdeinv.runs.progress import duration

if TYPE_CHECKING:
    from pdeinv.runs.run import Run

_MOST_ROWS = 12


def summary_text(run: Run) -> str:
    times = ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in run.seconds.items())
    lines = [f"{run.chains} chain{'s' * (run.chains > 1)} of {run.draws:,} draws ({times})"]
    if run.draws:
        rates = ", ".join(f"{block} {rate:.2f}" for block, rate in run.acceptance.items())
        lines += [f"Acceptance: {rates}. Failed solves: {run.failed_solves}.", *_table(run)]
        lines.append(textwrap.fill(figures_text(run), 100, subsequent_indent="  "))
    for warning in run.warnings:
        lines.append(textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  "))
    return "\n".join(lines if run.warnings else [*lines, "The diagnostics show no problem."])


def figures_text(run: Run) -> str:
    """Whether the run has converged, and the figures that decide it."""
    found = run.convergence
    parts = [
        (found.r_hat.value, "worst R-hat {:.3f}"),
        (found.ess.value, "least ESS {:.0f}"),
        (found.ess_tail.value, "least tail ESS {:.0f}"),
        (found.field_r_hat.value, f"whole-field R-hat {{:.3f}} (limit {found.field_limit:.3f})"),
        (run.divergences, "divergences {:,}"),
    ]
    figures = ", ".join(text.format(value) for value, text in parts if not math.isnan(value))
    return f"{'Converged' if run.converged else 'Not converged'}: {figures}."


def _table(run: Run) -> list[str]:
    """Every named scalar, and of the arrays' entries those that mix worst."""
    entries = run.diagnostics
    ranked = sorted(entries, key=lambda label: ("[" in label, entries[label].ess))
    shown = set(ranked[: max(_MOST_ROWS, sum("[" not in label for label in entries))])
    width = max(map(len, shown))
    lines = [f"{'':{width}} {'mean':>10} {'sd':>10} {'ESS':>7} {'R-hat':>6}"]
    for label, entry in entries.items():
        if label in shown:
            mixing = "" if math.isnan(entry.ess) else f" {entry.ess:7.0f} {entry.r_hat:6.3f}"
            lines.append(f"{label:{width}} {entry.mean:10.4g} {entry.sd:10.3g}{mixing}")
    if hidden := len(entries) - len(shown):
        lines.append(f"({hidden} more, with larger effective sample sizes)")
    return lines
