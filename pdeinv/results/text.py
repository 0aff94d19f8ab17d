"""A run in a few lines of text."""

import math
import textwrap

from pdeinv.results.diagnostics import worst_mixing
from pdeinv.results.estimates import estimate_rows, units_note, worth_a_table
from pdeinv.results.verdict import FIT_QUESTION, QUESTION, Results

_MOST_ROWS = 12


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size_text(run: Results) -> str:
    draws = f"{run.draws:,} draw{'s' * (run.draws != 1)}"
    if run.approximate:
        return f"{run.chains * run.draws:,} approximate draw{'s' * (run.chains * run.draws != 1)}"
    return f"{run.chains} chain{'s' * (run.chains > 1)} of {draws}"


def summary_text(run: Results) -> str:
    phases = [phase for phase in run.seconds if phase != "warmup" or not run.approximate]
    times = ", ".join(f"{phase} {duration(run.seconds[phase])}" for phase in phases)
    lines, prose = [f"{size_text(run)} ({times})"], []
    if run.draws:
        rates = ", ".join(f"{block} {rate:.2f}" for block, rate in run.acceptance.items())
        moves = "" if run.approximate else f"Acceptance: {rates}. "
        lines += [f"{moves}Failed solves: {run.failed_solves}.", *_table(run)]
        lines += _estimates(run) if worth_a_table(run, run.estimates) else []
        prose.append(figures_text(run))
    if reference := run.fit_record.notes.reference:
        prose.append(reference["text"])
    if run.fits is not None:  # a bad fit is said before anything that calls for more draws
        prose.insert(len(prose) * run.fits, f"{FIT_QUESTION} {run.verdict.fit.headline}")
    elif run.approximate:
        prose.append(f"{FIT_QUESTION} {run.verdict.fit.headline} {run.verdict.fit.advice}")
    prose += [f"A note on the input: {text}" for text in run.notes]
    prose += [*(f"Warning: {text}" for text in run.warnings), f"{QUESTION} {run.verdict.headline}"]
    return "\n".join([*lines, *(textwrap.fill(p, 100, subsequent_indent="  ") for p in prose)])


def figures_text(run: Results) -> str:
    """Whether the run has converged, and the figures that decide it."""
    if run.approximation is not None:
        return run.approximation.figures_text()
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


def _estimates(run: Results) -> list[str]:
    rows = estimate_rows(run.estimates)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, "<>><<", widths, strict=True) for row in rows)
    lines = ["  ".join(f"{text:{side}{width}}" for text, side, width in row) for row in cells]
    return ["", *map(str.rstrip, lines), *filter(None, [units_note(run.estimates)]), ""]


def _table(run: Results) -> list[str]:
    shown = worst_mixing(run.diagnostics, _MOST_ROWS)
    width = max(map(len, shown))
    of_chains = "" if run.approximate else f" {'ESS':>7} {'R-hat':>6}"
    lines = [f"{'':{width}} {'mean':>10} {'sd':>10}{of_chains}"]
    for label, entry in shown.items():
        mixing = "" if math.isnan(entry.ess) else f" {entry.ess:7.0f} {entry.r_hat:6.3f}"
        lines.append(f"{label:{width}} {entry.mean:10.4g} {entry.sd:10.3g}{mixing}")
    if hidden := len(run.diagnostics) - len(shown):
        lines.append(f"({hidden} more{', with larger effective sample sizes' * bool(of_chains)})")
    return lines
