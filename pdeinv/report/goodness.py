"""The report's third question: does the model fit?"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pdeinv.errors import InputError
from pdeinv.report import data_plots
from pdeinv.report.data_plots import Comparison
from pdeinv.report.markup import Answer, Html, grid, picture, tag, tile
from pdeinv.runs.run import Run

_SIZE = (3.4, 2.8)
# A misfit counts if chance does not explain it, and it is large enough to matter.
_UNLIKELY_SCORE, _TOO_LARGE, _TOO_SMALL = 3.0, 1.2, 0.7


def goodness(run: Run) -> Answer:
    try:
        data = data_plots.compare(run)
    except InputError as error:
        return Answer("plain", "That cannot be judged here.", [tag("p", error)])
    pictures = [picture(partial(data_plots.fit, run), _SIZE)]
    for kind in ("map" if data_plots.has_map(run) else "sequence", "histogram"):
        pictures.append(picture(partial(data_plots.residuals, run, kind), _SIZE))
    body = [grid("across3", pictures)]
    if data.noise is None:
        text = "The likelihood gives no noise level to judge the residuals by."
        return Answer("plain", text, body)
    tone, headline, advice = judge(data)
    if run.noise_inferred and tone == "good":
        assert data.noise is not None
        level = f"{np.median(data.noise):.2g}"
        tone, headline = "plain", f"Yes, if the noise can be as large as the inferred {level}."
        advice = "An inferred noise level grows to cover whatever the model cannot explain."
    assert run.data is not None
    return Answer(tone, headline, [tag("p", advice), _tiles(data, run.data.size, tone), *body])


def draw_residual(data: Comparison) -> float:
    """The root mean square residual of a draw, in units of the noise.

    The truth is like a draw, so this is near one for a right model. The residual of the mean
    prediction is smaller, and would pass a noise level that is set too low.
    """
    assert data.noise is not None
    return math.sqrt(np.mean(data.residuals**2 + (data.spread / data.noise) ** 2))


def judge(data: Comparison) -> tuple[str, str, str]:
    """The tone, the answer and its explanation."""
    size, variance = draw_residual(data), 2 / (9 * len(data.numbers))
    score = (size ** (2 / 3) - 1 + variance) / math.sqrt(variance)  # Wilson and Hilferty's χ²
    if score > _UNLIKELY_SCORE and size > _TOO_LARGE:
        advice = (
            "The noise may be understated, some data may be wrong, or the model, its mesh or the "
            "prior may be unable to explain them. Look for a pattern or for outliers below. Making "
            "the noise's scale a hyperparameter keeps the result from being overconfident."
        )
        return "bad", f"No. The residuals are {size:.2g} times the noise.", advice
    if score < -_UNLIKELY_SCORE and size < _TOO_SMALL:
        advice = (
            "The noise may be overstated, which leaves the result less certain than the data "
            "allow. Errors that many data share, such as drift, look like this too."
        )
        return "plain", f"Yes, but the residuals are only {size:.2g} times the noise.", advice
    advice = (
        "A good fit does not prove the model right: a pattern below would still count against it."
    )
    return "good", "Yes. The residuals are about as large as the noise.", advice


def _tiles(data: Comparison, count: int, tone: str) -> Html:
    sizes, missing = np.abs(data.residuals), count - len(data.numbers)
    size = f"{draw_residual(data):.2f}"
    largest = f"noise sd, at datum {data.numbers[sizes.argmax()] + 1:,}"
    tiles = [
        tile("Residual of a draw", size, "noise sd (RMS); want about 1", tone == "bad"),
        tile("Within 2 noise sd", f"{np.mean(sizes <= 2):.0%}", "of the data; want 95% or more"),
        tile("Largest residual", f"{sizes.max():.1f}", largest),
        tile("Data", f"{len(sizes):,}", f"and {missing:,} missing" if missing else "none missing"),
    ]
    return grid("tiles", tiles)
