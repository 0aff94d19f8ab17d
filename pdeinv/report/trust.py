"""The report's first question: can I trust this run?"""

from functools import partial

from pdeinv.report import chain_plots
from pdeinv.report.markup import Answer, Html, grid, number, picture, table, tag, tile
from pdeinv.results.approximation import SMALL_SHARE, Approximation
from pdeinv.results.convergence import LEAST_ESS, MOST_R_HAT
from pdeinv.results.diagnostics import worst_mixing
from pdeinv.results.doubts import Cause
from pdeinv.results.importance import HEAVY_TAIL
from pdeinv.results.text import figures_text
from pdeinv.results.verdict import Results

TRACE_SIZE = (5.0, 2.1)
_MOST_ROWS = 200
_RATIOS = (
    "Each draw has a ratio: how probable it is under the posterior, over how probable it is under "
    "the approximation. The more alike the ratios are, the better the approximation. R-hat and the "
    "ESS are left out, since independent draws always pass them."
)


def verdict(run: Results) -> tuple[str, str]:
    """The tone and the headline of the answer."""
    return run.verdict.tone, run.verdict.headline


def trust(run: Results) -> Answer:
    body = []
    if run.warnings:
        body.append(tag("ul", *(tag("li", text) for text in run.warnings), class_="advice"))
    body += [tag("p", f"A note on the input: {text}", class_="caution") for text in run.notes]
    if run.approximation is not None:
        body += [grid("tiles", _approximation_tiles(run, run.approximation)), tag("p", _RATIOS)]
        if run.draws:
            body.append(tag("details", tag("summary", "All scalars"), *diagnostics_table(run)))
        return Answer(*verdict(run), body)
    judged = {label: entry for label, entry in run.diagnostics.items() if entry.ess > 0}
    if run.draws:
        body += [grid("tiles", _tiles(run)), tag("p", figures_text(run))]
    if run.draws or run.warmup_traces["misfit"].size:
        others = [label for label in judged if label != "misfit"]
        second = min(others, key=lambda label: judged[label].ess, default="probe[0]")
        traces = [picture(partial(chain_plots.trace, run), TRACE_SIZE)]
        if others:
            draw = partial(chain_plots.trace, run, second, warmup=False)
            caption = f"Trace of {second}, the unknown that mixes most slowly"
            traces.append(picture(draw, TRACE_SIZE, caption))
        body.append(grid("wide", traces))
    if run.draws:
        body.append(tag("details", tag("summary", "All diagnostics"), *_details(run)))
    return Answer(*verdict(run), body)


def _tiles(run: Results) -> list[Html]:
    (r_hat, worst), (ess, slowest) = run.convergence.r_hat, run.convergence.ess
    rates, causes = run.acceptance, {doubt.cause for doubt in run.verdict.doubts}
    lowest = min(rates, key=lambda block: rates[block])
    unknown = "too few distinct draws"
    return [
        tile(
            "Largest R-hat",
            number(r_hat, ".3f"),
            f"{worst}; want at most {MOST_R_HAT}" if worst else unknown,
            not r_hat <= MOST_R_HAT,
        ),
        tile(
            "Smallest ESS",
            number(ess, ",.0f"),
            f"{slowest}; want at least {LEAST_ESS}" if slowest else unknown,
            not ess >= LEAST_ESS,
        ),
        tile(
            "Acceptance" if len(rates) == 1 else "Lowest acceptance",
            number(rates[lowest], ".0%"),
            f"of the moves of {lowest}",
            Cause.LOW_ACCEPTANCE in causes,
        ),
        tile(
            "Failed solves",
            f"{run.failed_solves:,}",
            f"{100 * run.failed_share:.2g}% of proposals after warm-up",
            Cause.FAILED_SOLVES in causes,
        ),
    ]


def _approximation_tiles(run: Results, found: Approximation) -> list[Html]:
    share, k = found.effective_share, found.pareto_k
    return [
        tile("Error", found.error, "of the Laplace approximation", not found.close),
        tile(
            "Effective share",
            number(share, ".1%"),
            f"of the draws; want at least {SMALL_SHARE:.0%}",
            share < SMALL_SHARE,
        ),
        tile("Pareto k", number(k, ".2f"), f"want at most {HEAVY_TAIL}", k > HEAVY_TAIL),
        tile("Failed solves", f"{run.failed_solves:,}", "among the draws", run.failed_solves > 0),
    ]


def diagnostics_table(run: Results, most: int = _MOST_ROWS) -> list[Html]:
    shown = worst_mixing(run.diagnostics, most)
    patterns = (".4g", ".3g") if run.approximate else (".4g", ".3g", ".2g", ",.0f", ",.0f", ".3f")
    header = "", "mean", "sd", "error of the mean", "ESS", "tail ESS", "R-hat"
    rows = [(label, *map(number, entry, patterns)) for label, entry in shown.items()]
    parts = [table(header[: len(patterns) + 1], rows)]
    if hidden := len(run.diagnostics) - len(shown):
        how = "are not shown" if run.approximate else "have larger effective sample sizes"
        parts.append(tag("p", f"{hidden:,} more {how}."))
    return parts


def _details(run: Results) -> list[Html]:
    text = (
        "ESS is the number of independent draws that the chains are worth. R-hat is near 1 when "
        "they agree. A probe is the latent field at one point."
    )
    moves = [
        (block, number(rate, ".1%"), number(run.step_sizes[block], ".3g"))
        for block, rate in run.acceptance.items()
    ]
    parts = [tag("p", text), *diagnostics_table(run)]
    parts.append(table(("move", "acceptance", "step size"), moves))
    if run.last_failure:
        parts.append(tag("p", f"The last failed solve: {run.last_failure}"))
    return parts
