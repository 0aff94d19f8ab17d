"""Where a chain starts."""

from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError, SolveError
from pdeinv.parallel.streams import RandomStream
from pdeinv.posterior import Posterior
from pdeinv.samplers.map_point import minimize

STARTS = {
    "prior": "a draw from the prior",
    "zero": "zero noise",
    "map": "the MAP point",
    "fitted_draw": "a prior draw moved to fit the data",
}
_ATTEMPTS = 20
_TOLERANCE, _ITERATIONS = 1e-2, 40


def starting_noise(posterior: Posterior, start: Any, stream: RandomStream, chain: int) -> Array:
    """This rank's part of the first ξ. `start` is a key of `STARTS`, or the whole noise."""
    layout, theta = posterior.noise, posterior.complete(None)
    given = not isinstance(start, str)
    for attempt in range(1 if given or start == "zero" else _ATTEMPTS):
        if given:
            noise = layout.local(start)
        elif start == "zero" or (start == "map" and chain == attempt == 0):
            noise = np.zeros(layout.local_size)
        else:  # the other chains seek the MAP point from elsewhere, so as to find other modes
            noise = stream.white_noise(layout) * 0.8**attempt
        try:
            if not given and start in ("map", "fitted_draw"):
                anchor = noise if start == "fitted_draw" else 0.0
                noise = minimize(posterior, noise, theta, anchor, _TOLERANCE, _ITERATIONS)[0]
            _ = posterior.evaluate(noise, theta).misfit
        except SolveError as error:
            failure = error
        else:
            return noise
    raise InputError(f"The chain cannot start. {failure}")
