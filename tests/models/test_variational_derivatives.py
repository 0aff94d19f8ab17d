"""Derivatives, failures and independence of history, for each kind of problem and on 3 ranks."""

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.parallel.backend import MPI
from tests.models import variational_problems as problems
from tests.models.variational_problems import KINDS, draw, posterior_of
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors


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


def on_first_rank(value, otherwise):
    return value if MPI.COMM_WORLD.rank == 0 else otherwise


FAILURES = {
    "no solution": ("ignition", lambda k: 0 * k + 10, "Newton's method failed"),
    "overflow": ("ignition", lambda k: k * on_first_rank(1e300, 1), "Newton's method failed"),
    "NaN": ("ignition", lambda k: k * on_first_rank(np.nan, 1), "not all finite"),
    "singular in Newton": ("nonlinear", lambda m: m | {"log_k": m["log_k"] - 800}, "solver failed"),
    "singular": ("steady", lambda k: 0 * k, "solver failed"),
    "infinite matrix": ("mixed", lambda k: k * on_first_rank(0, 1), "Jacobian .* not finite"),
}


def after_and_before(failure):
    """A gradient and the data after a failed solve, and the same two before it."""
    kind, spoil, message = FAILURES[failure]
    prior, model = KINDS[kind]()
    values = draw(prior, 1)
    before, weights = model.linearize(values), np.ones(model.size)
    gradient = before.adjoint(weights)
    with pytest.raises(pdeinv.SolveError, match=message):
        model.evaluate(spoil(values))
    return [before.adjoint(weights), model.evaluate(values)], [gradient, before.value]


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_solve_leaves_no_trace(failure):
    np.testing.assert_equal(*after_and_before(failure))


def test_a_chain_counts_diverged_solves_as_rejections():
    prior = priors.Exp(priors.Normal(mean=np.log(3.0), sigma=0.3))
    model = models.Variational(
        pdeinv.interval(40), problems.bratu, [0.5], unknown=prior.space, dirichlet={"all": 0.0}
    )
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, [0.0], sd=100.0))
    run = pdeinv.sample(
        posterior, samplers.PCN(), draws=100, warmup=20, seed=1, start="zero",
        quantities={"rate": lambda rate: rate}, progress=False,
    )  # fmt: skip
    assert run.failed_solves > 5
    assert 3.3 < run.traces["rate"].max() < 3.52


def everything():
    results = {kind: actions(posterior_of(*KINDS[kind]())) for kind in ("mixed", "discontinuous")}
    with whole_factors():  # these solve often, and the two above try parallel LU and Cholesky
        for kind in ("nonlinear", "transient", "semi_implicit"):
            results[kind] = actions(posterior_of(*KINDS[kind]()))
    prior, model = problems.vector(problems.square(), "multigrid")
    values = draw(prior, 1)
    results["multigrid"] = [model.evaluate(values), model.coarsened().evaluate(values, {})]
    return results


def everything_and_failures():
    for failure in ("overflow", "NaN", "singular", "infinite matrix"):
        with whole_factors():
            test_a_failed_solve_leaves_no_trace(failure)
        # MUMPS adds up messages as they arrive. A rank may own no part of a gradient.
        for new, old in zip(*after_and_before(failure), strict=True):
            assert not old.size or np.linalg.norm(new - old) < 1e-13 * np.linalg.norm(old), failure
    with pytest.raises(pdeinv.InputError, match="shared_facet"):
        models.Variational(
            problems.square(), lambda u, v, k, dS: (k * u * v)("+") * dS, problems.POINTS
        )
    return everything()


def test_three_ranks_agree_with_one():
    serial, parallel = everything(), on_ranks(3, everything_and_failures)
    for kind, results in serial.items():
        for result, other in zip(results, parallel[kind], strict=True):
            assert other == pytest.approx(result, abs=1e-7 * np.abs(result).max()), kind
