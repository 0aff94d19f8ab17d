"""The report's third question: does the model fit?"""

import math
from functools import partial

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.report import data_plots, drawdowns
from pdeinv.report.markup import Answer, Html, grid, picture, table, tag, tile
from pdeinv.results.comparison import Comparison, compare
from pdeinv.results.doubts import Cause
from pdeinv.results.fit import Fit
from pdeinv.results.verdict import Results

_SIZE, _MOST_OUTLIERS, _MOST_PANELS = (3.4, 2.8), 50, 60


def goodness(run: Results) -> Answer:
    fit = run.verdict.fit
    body = [tag("p", fit.advice)] if fit.advice else []
    if reference := run.fit_record.notes.reference:
        body.append(tag("p", reference["text"]))
    body += [tag("p", f"Also, {flaw.finding}.") for flaw in fit.flaws[1:]]
    if fit.flaws:
        body.append(tag("p", "The warnings under the first question give details and remedies."))
    try:
        data = compare(run)
    except InputError:  # the verdict says why there is nothing to compare
        return Answer(fit.tone, fit.headline, body)
    if data.noise is not None and run.data is not None and not math.isnan(fit.residual):
        body.append(_tiles(data, run.data.size, fit))
    if fit.outliers:
        rows = [(o.label, f"{o.residual:.3g}", f"{o.score:.1f}") for o in fit.outliers]
        header = "outlier", "observed − predicted", "standard deviations off"
        body.append(table(header, rows[:_MOST_OUTLIERS]))
    curves = drawdowns.has_curves(run)
    body += _curves(run) if curves else []
    kinds = data_plots.kinds_of_data(run) or [None]
    pictures = [picture(partial(data_plots.fit, run, data=kind), _SIZE) for kind in kinds]
    for kind in ("map" if data_plots.has_map(run) and not curves else "sequence", "histogram"):
        pictures.append(picture(partial(data_plots.residuals, run, kind), _SIZE))
    return Answer(fit.tone, fit.headline, [*body, grid("across3", pictures)])


def _curves(run: Results) -> list[Html]:
    panels = list(drawdowns.panels(run))
    pictures = [picture(draw, drawdowns.PANEL_SIZE) for draw in panels[:_MOST_PANELS]]
    body = [tag("h3", "Drawdowns"), tag("p", drawdowns.LEGEND), grid("across3", pictures)]
    if (more := len(panels) - _MOST_PANELS) > 0:
        body.append(tag("p", f"pdeinv.plots.drawdowns draws the other {more} panels."))
    return [*body, tag("h3", "Residuals")]


def _tiles(data: Comparison, count: int, fit: Fit) -> Html:
    sizes = np.abs(data.residuals if data.independent else data.whitened.mean)
    size, missing = f"{fit.residual:.2f}", count - len(data.numbers)
    largest = f"noise sd, at {data.notes.label(data.numbers[sizes.argmax()])}"
    large = any(flaw.cause is Cause.MISFIT for flaw in fit.flaws)
    tiles = [
        tile("Residual of a draw", size, "noise sd (RMS); want about 1", large),
        tile("Within 2 noise sd", f"{np.mean(sizes <= 2):.0%}", "of the data; want 95% or more"),
        tile("Largest residual", f"{sizes.max():.1f}", largest),
        tile("Data", f"{len(sizes):,}", f"and {missing:,} missing" if missing else "none missing"),
    ]
    return grid("tiles", tiles)
