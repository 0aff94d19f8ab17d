"""The report's third question: does the model fit?"""

from functools import partial

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.report import data_plots
from pdeinv.report.markup import Answer, Html, grid, picture, tag, tile
from pdeinv.results.fit import Comparison, Fit, compare
from pdeinv.results.verdict import Results

_SIZE = (3.4, 2.8)


def goodness(run: Results) -> Answer:
    fit = run.verdict.fit
    body = [tag("p", fit.advice)] if fit.advice else []
    try:
        data = compare(run)
    except InputError:  # the verdict says why there is nothing to compare
        return Answer(fit.tone, fit.headline, body)
    if fit.fits is not None and run.data is not None:
        body.append(_tiles(data, run.data.size, fit))
    pictures = [picture(partial(data_plots.fit, run), _SIZE)]
    for kind in ("map" if data_plots.has_map(run) else "sequence", "histogram"):
        pictures.append(picture(partial(data_plots.residuals, run, kind), _SIZE))
    return Answer(fit.tone, fit.headline, [*body, grid("across3", pictures)])


def _tiles(data: Comparison, count: int, fit: Fit) -> Html:
    sizes, missing = np.abs(data.residuals), count - len(data.numbers)
    size = f"{fit.residual:.2f}"
    largest = f"noise sd, at datum {data.numbers[sizes.argmax()] + 1:,}"
    tiles = [
        tile("Residual of a draw", size, "noise sd (RMS); want about 1", not fit.fits),
        tile("Within 2 noise sd", f"{np.mean(sizes <= 2):.0%}", "of the data; want 95% or more"),
        tile("Largest residual", f"{sizes.max():.1f}", largest),
        tile("Data", f"{len(sizes):,}", f"and {missing:,} missing" if missing else "none missing"),
    ]
    return grid("tiles", tiles)
