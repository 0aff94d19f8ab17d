"""A chain that is saved and restored at every step is the unbroken one, bit for bit."""

import json

import numpy as np
import pytest

from pdeinv.core.array_store import ArrayStore
from pdeinv.samplers import Auto
from pdeinv.samplers.gibbs import GibbsSampler
from tests.samplers.known_answers import discrete, funnel, sharp_level_set


@pytest.mark.parametrize(
    ("problem", "warmup", "parts"),
    [
        (sharp_level_set, 170, {"scan", "centring_fit", "centring", "curvature"}),
        (funnel, 200, {"centring_fit", "centring", "rescaling", "window"}),
        (discrete, 40, {"jumps"}),
    ],
)
def test_nothing_that_warm_up_learns_is_lost(problem, warmup, parts):
    posterior, seen = problem().posterior, set()

    def new():
        return GibbsSampler(posterior, Auto().choose(posterior), warmup, 1, 0)

    unbroken, broken = new(), new()
    unbroken.start("prior")
    broken.start("prior")
    for step in range(warmup + 40):
        snapshot = ArrayStore()
        broken.save(snapshot)
        seen |= snapshot.notes.keys()
        broken = new()
        broken.restore(ArrayStore(json.loads(json.dumps(snapshot.notes)), snapshot.arrays))
        for sampler in (unbroken, broken):
            if step == warmup + 5:
                sampler.warm_up_again(30, cautious=True)
            sampler.advance()
        np.testing.assert_array_equal(broken.state.point.noise, unbroken.state.point.noise)
    assert parts <= seen
