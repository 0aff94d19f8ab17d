"""The demos, at small sizes: each must recover its truth from data made on a finer mesh."""

import numpy as np
import pytest

import pdeinv
from demos import elasticity, nonlinear_diffusion, pumping_test


def run(demo, folder, *flags):
    result = demo.main([*flags, "--draws=30", "--warmup=20", f"--out={folder / 'run'}"])
    assert result.failed_solves == 0
    return result


def assert_recovers(trace, truth, prior_sd):
    """The truth is within the draws' spread, which the data have narrowed."""
    assert abs(trace.mean() - truth) < 4 * trace.std()
    assert trace.std() < 0.7 * prior_sd


def test_nonlinear_diffusion(tmp_path):
    traces = run(nonlinear_diffusion, tmp_path, "--cells=8").traces
    assert_recovers(np.log(traces["beta"]), np.log(nonlinear_diffusion.TRUE_BETA), 0.7)
    high, low = traces["probe"].mean(axis=(0, 1))
    assert high > 0.3 > -0.3 > low


def test_pumping_test(tmp_path):
    traces = run(pumping_test, tmp_path, "--steps=2").traces
    assert np.median(traces["storativity"]) == pytest.approx(pumping_test.TRUE_S, rel=0.25)
    channel, *flanks = traces["probe"].mean(axis=(0, 1))
    assert channel > max(flanks) + 0.3


def test_drawdowns_converge_to_theis():
    errors = [
        pumping_test.error_against_theis(
            pumping_test.aquifer(pdeinv.read_mesh(pumping_test.MESH_FILE, refine=refine), steps)
        )
        for refine, steps in [(0, 6), (1, 24)]
    ]
    assert errors[0] < pumping_test.NOISE_SD
    assert errors[1] < errors[0] / 3  # second order in space and first in time give 4


def test_elasticity(tmp_path):
    traces = run(elasticity, tmp_path, "--cells=6").traces
    assert np.median(traces["lam"]) == pytest.approx(elasticity.TRUE_LAMBDA, rel=0.25)
    inclusion, outside = traces["probe"].mean(axis=(0, 1))
    assert inclusion > outside + 0.5
