"""The estimate of a variance reduction, on draws whose answer is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pdeinv.analysis.suggestions.quantity import SKETCH, forecast_parts
from pdeinv.analysis.suggestions.worth import assess, signals


def chain(draws, size, memory):
    """Standard normal draws, each correlated with the one before."""
    white = np.random.default_rng(0).standard_normal((draws + 100, size))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[100:]


@pytest.mark.parametrize("memory", [0.0, 0.5])
def test_eighty_readings_of_something_else_are_worth_nothing(memory):
    draws = chain(1000, 120, memory)
    quantity, useless, useful = draws[:, :40], 10 * draws[:, 40:], draws[:, :4]
    fitted = useless @ np.linalg.lstsq(useless, quantity)[0]
    assert fitted.var() > 0.07  # the plain estimate would put them first
    worth = assess(quantity, [signals(y, np.eye(y.shape[1])) for y in (useless, useful)], 1)
    assert worth.chosen.tolist() == [1]
    assert (abs(worth.alone - [0, 4 / 40 / 2]) < 3 * worth.error).all()
    assert worth.error.max() < 0.01
    assert worth.independent == pytest.approx(1000 * (1 - memory) / (1 + memory), rel=0.3)


def test_errors_are_as_large_as_the_scatter():
    """A hundred independent sensors, each of which should remove 1/4 of its own quantity."""
    draws = chain(400, 200, 0.5).reshape(400, 100, 2).swapaxes(0, 1)
    found = [assess(x.sum(axis=1)[:, None], [signals(x[:, :1], np.eye(1))], 1) for x in draws]
    shares, errors = np.array([(worth.alone[0], worth.error[0]) for worth in found]).T
    assert abs(shares.mean() - 0.25) < 3 * shares.std() / np.sqrt(100)
    assert np.sqrt((errors**2).mean()) == pytest.approx(shares.std(), rel=0.2)


def test_exact_and_constant_readings_give_one_and_zero():
    draws = chain(50, 1, 0.0)
    candidates = [signals(y, 1e-30 * np.eye(1)) for y in (0 * draws, draws, draws)]
    worth = assess(draws, candidates, 5)
    assert worth.alone == pytest.approx([0, 1, 1], abs=1e-6)
    assert worth.chosen[0] == 1
    assert sorted(worth.chosen) == [0, 1, 2]
    assert worth.joint == pytest.approx([1, 1, 1], abs=1e-6)


def test_a_long_vector_is_shortened_with_its_sums_of_squares():
    (part,) = forecast_parts(lambda values: values, 50_000, None)
    smooth = np.sin(np.linspace(0, 9, 50_000)) + 1
    assert len(short := part.of(smooth)) == SKETCH
    assert short @ short == pytest.approx(smooth @ smooth, rel=3 * np.sqrt(2 / SKETCH))
