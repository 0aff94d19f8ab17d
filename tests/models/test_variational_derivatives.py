"""Derivatives, failures and independence of history, for each kind of problem and on 3 ranks."""

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.parallel.backend import MPI
from tests.models import variational_problems as problems
from tests.models.variational_problems import KINDS, draw, posterior_of
from tests.mpi import on_ranks


@pytest.mark.parametrize("kind", KINDS)
def test_taylor_remainders_are_of_second_order(kind):
    check = pdeinv.check_gradient(posterior_of(*KINDS[kind]()))
    assert check, str(check)
    assert check.jacobian_error is not None
    assert check.order == pytest.approx(2, abs=0.15)


def actions(posterior, between=lambda: None):
    """The data, a gradient and a Jacobian action, the same on every rank."""
    noise, direction = (posterior.white_noise(seed).array for seed in (1, 2))
    point = posterior.evaluate(noise, posterior.complete(None), derivatives=True)
    predicted = point.predicted
    between()
    gradient = posterior.noise.space.whole(point.gradient)
    between()
    return [predicted, gradient, point.jacobian(direction)]


@pytest.mark.parametrize("kind", KINDS)
def test_results_do_not_depend_on_what_else_is_evaluated(kind):
    expected = actions(posterior_of(*KINDS[kind]()))
    posterior = posterior_of(*KINDS[kind]())

    def distract():
        theta = {h.name: 0.7 for h in posterior.hyperparameters}
        noise = posterior.white_noise(3).array
        posterior.evaluate(noise, theta, derivatives=True).hessian(noise)

    distract()
    for result, wanted in zip(actions(posterior, distract), expected, strict=True):
        assert np.array_equal(result, wanted)


def failures():
    """The messages of failed solves, each of which must leave the model as it was."""
    messages = []
    for kind, bad in [
        ("ignition", lambda k: 0 * k + 10),
        ("ignition", lambda k: 0 * k + 1e308),
        ("ignition", lambda k: k * (np.nan if MPI.COMM_WORLD.rank == 0 else 1)),
        ("nonlinear", lambda m: m | {"log_k": m["log_k"] + 800}),
        ("nonlinear", lambda m: m | {"log_k": m["log_k"] - 800}),
        ("steady", lambda k: 0 * k),
        ("mixed", lambda k: 0 * k),
    ]:
        prior, model = KINDS[kind]()
        values = draw(prior, 1)
        before, weights = model.linearize(values), np.ones(model.size)
        gradient = before.adjoint(weights)
        with pytest.raises(pdeinv.SolveError) as failure:
            model.evaluate(bad(values))
        messages.append(str(failure.value))
        np.testing.assert_equal(before.adjoint(weights), gradient)
        np.testing.assert_equal(model.evaluate(values), before.value)
    return messages


def test_a_failed_solve_leaves_no_trace():
    messages = failures()
    assert "Newton's method failed" in messages[0]
    assert "not all finite" in messages[2]


def everything():
    results = {kind: actions(posterior_of(*make())) for kind, make in KINDS.items()}
    results["multigrid"] = actions(posterior_of(*problems.vector(problems.square(40), "multigrid")))
    coarse = posterior_of(*problems.nonlinear())
    point = coarse.evaluate(coarse.white_noise(1).array, coarse.complete(None))
    results["coarse"] = [point.coarse_predicted]
    failures()
    return results


def everything_and_the_need_for_ghosts():
    with pytest.raises(pdeinv.InputError, match="shared_facet"):
        models.Variational(
            problems.square(), lambda u, v, k, dS: (k * u * v)("+") * dS, problems.POINTS
        )
    return everything()


def test_three_ranks_agree_with_one():
    serial, parallel = everything(), on_ranks(3, everything_and_the_need_for_ghosts)
    for kind, results in serial.items():
        for result, other in zip(results, parallel[kind], strict=True):
            assert other == pytest.approx(result, abs=1e-7 * np.abs(result).max()), kind
