"""Plain Python functions as a model and as Φ."""

import itertools

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.errors import NoDerivativeError
from tests.mpi import on_ranks

MATRIX = np.array([[1.0, 2.0, 0.0], [0.5, -1.0, 3.0]])
DATA, NOISE = np.array([0.3, -0.2]), np.array([0.4, -0.1, 0.2])
PRIOR = priors.Normal(3, mean=0.1, sigma=0.5)
FIELD = 0.1 + 0.5 * NOISE


def predict(u):
    return np.sin(MATRIX @ u)


def adjoint(u, weights):
    return MATRIX.T @ (np.cos(MATRIX @ u) * weights)


def jacobian(u, change):
    return np.cos(MATRIX @ u) * (MATRIX @ change)


def posterior_of(model, prior=PRIOR):
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, DATA, sd=0.1))


def quartic(x):
    return np.sum(x**4)


def test_a_bare_function_is_a_model_without_a_gradient():
    posterior = posterior_of(predict)
    assert posterior.misfit(NOISE) == pytest.approx(50 * np.sum((predict(FIELD) - DATA) ** 2))
    with pytest.raises(NoDerivativeError, match="'predict' has no derivative"):
        posterior.gradient(NOISE)


def test_the_gradient_follows_the_chain_rule():
    gradient = posterior_of(models.Function(predict, adjoint=adjoint)).gradient(NOISE).array
    assert gradient == pytest.approx(0.5 * adjoint(FIELD, 100 * (predict(FIELD) - DATA)))


@pytest.mark.parametrize("given", [None, jacobian])
def test_right_derivatives_pass_the_check(given):
    model = models.Function(predict, adjoint=adjoint, jacobian=given)
    check = pdeinv.check_gradient(posterior_of(model))
    assert check
    assert check.order == pytest.approx(2, abs=0.05)
    assert (check.jacobian_error is None) == (given is None)


@pytest.mark.parametrize("factor", [-1.0, 0.0, 2.0, 1.001])
def test_a_wrong_adjoint_fails_the_check(factor):
    model = models.Function(predict, adjoint=lambda u, w: factor * adjoint(u, w))
    check = pdeinv.check_gradient(posterior_of(model))
    assert not check
    assert "WRONG" in str(check)


def test_a_wrong_jacobian_fails_the_check_beside_a_right_adjoint():
    model = models.Function(predict, adjoint=adjoint, jacobian=lambda u, change: MATRIX @ change)
    check = pdeinv.check_gradient(posterior_of(model))
    assert not check
    assert check.gradient_error < 1e-6 < 1e-3 < check.jacobian_error


def test_a_function_of_the_field_is_a_misfit():
    bare = pdeinv.Posterior(PRIOR, likelihoods.Function(quartic))
    assert bare.misfit(NOISE) == pytest.approx(quartic(FIELD))
    with pytest.raises(NoDerivativeError, match="'quartic' has no derivative"):
        pdeinv.check_gradient(bare)
    right = pdeinv.Posterior(PRIOR, likelihoods.Function(quartic, gradient=lambda x: 4 * x**3))
    assert right.gradient(NOISE).array == pytest.approx(2 * FIELD**3)
    assert pdeinv.check_gradient(right)
    wrong = likelihoods.Function(quartic, gradient=lambda x: 3 * x**3)
    assert not pdeinv.check_gradient(pdeinv.Posterior(PRIOR, wrong))


def test_a_function_of_a_models_prediction_is_a_misfit():
    model = models.Function(predict, adjoint=adjoint)
    likelihood = likelihoods.Function(quartic, gradient=lambda x: 4 * x**3, model=model)
    posterior = pdeinv.Posterior(PRIOR, likelihood)
    assert posterior.misfit(NOISE) == pytest.approx(quartic(predict(FIELD)))
    assert pdeinv.check_gradient(posterior)


def test_several_unknowns_arrive_as_a_dict():
    def gradients(u, w):
        return {"x": u["gain"] * adjoint(u["x"], w), "gain": np.array([w @ predict(u["x"])])}

    model = models.Function(lambda u: u["gain"] * predict(u["x"]), adjoint=gradients)
    prior = priors.Joint(x=PRIOR, gain=priors.Exp(priors.Normal()))
    assert pdeinv.check_gradient(posterior_of(model, prior))


def test_a_field_arrives_in_natural_order():
    mesh = pdeinv.rectangle((3, 2))
    prior = priors.Matern(mesh, tau=3.0, mean=lambda x: x[0] + 10 * x[1])
    point = posterior_of(lambda u: u[[1, 4]], prior).evaluate(np.zeros(12), {})
    assert point.predicted == pytest.approx([1 / 3, 5.0])


def test_nan_is_a_failed_solve_and_a_wrong_size_is_bad_input():
    with pytest.raises(pdeinv.SolveError):
        posterior_of(lambda u: [np.nan, 0.0]).misfit(NOISE)
    with pytest.raises(pdeinv.InputError, match="predicts 3 values, but data has 2"):
        posterior_of(lambda u: u).misfit(NOISE)
    with pytest.raises(pdeinv.InputError, match="must be a function"):
        posterior_of(MATRIX)


@pytest.mark.parametrize("sampler", [None, pdeinv.samplers.Laplace()])
@pytest.mark.parametrize("period", [17, 23])
def test_a_simulator_that_crashes_now_and_then_costs_proposals_and_not_the_run(sampler, period):
    calls, matrix = itertools.count(1), np.random.default_rng(0).normal(size=(12, 30))

    def flaky(result):
        if next(calls) % period == 0:
            raise pdeinv.SolveError("It crashed.")
        return result

    model = models.Function(lambda u: flaky(matrix @ u), adjoint=lambda u, w: flaky(w @ matrix))
    posterior = pdeinv.Posterior(priors.Normal(30), likelihoods.Gaussian(model, np.ones(12), sd=1))
    run = pdeinv.sample(posterior, sampler, draws=30, warmup=60, seed=1, progress=False)
    assert run.finished and run.last_failure == "It crashed."


def test_declared_hyperparameters_are_sampled():
    """The one datum is u + offset + error, and all three are standard normal."""
    offset = pdeinv.Hyperparameter("offset", stats.norm())
    model = models.Function(lambda u, theta: u + theta["offset"], hyperparameters=[offset])
    posterior = pdeinv.Posterior(priors.Normal(), likelihoods.Gaussian(model, [3.0], sd=1))
    draws = pdeinv.sample(posterior, draws=2000, seed=1, progress=False).traces["offset"]
    # Four standard errors, if they are worth 200 independent draws.
    assert draws.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / 3 / 200))
    assert draws.var() == pytest.approx(2 / 3, rel=4 * np.sqrt(2 / 200))


def test_all_three_functions_get_the_declared_hyperparameters_and_no_others():
    gain, sigma = (pdeinv.Hyperparameter(name, stats.lognorm(1)) for name in ("gain", "sigma"))

    def scaled(function):
        def call(*arguments):
            *given, theta = arguments
            assert theta == {"gain": 3.0}
            return theta["gain"] * function(*given)

        return call

    model = models.Function(
        scaled(predict), adjoint=scaled(adjoint), jacobian=scaled(jacobian), hyperparameters=[gain]
    )
    posterior = pdeinv.Posterior(PRIOR, likelihoods.Gaussian(model, DATA, sd=0.1, scale=sigma))
    assert pdeinv.check_gradient(posterior, theta={"gain": 3.0})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"one_rank": True}, "needs space=prior.space"),
        ({"hyperparameters": ["gain"]}, "must list pdeinv.Hyperparameter"),
        ({"space": PRIOR.space, "adjoint": lambda u, w: np.ones(4)}, r"returns shape \(4,\)"),
    ],
)
def test_mistakes_in_the_options_are_named(options, message):
    with pytest.raises(pdeinv.InputError, match=message):
        posterior_of(models.Function(predict, **options)).gradient(NOISE)


def called_on_one_rank(chains):
    prior, calls, errors = priors.Normal(3, comm=pdeinv.split_ranks(chains)), [], []

    def counted(u):
        calls.append(u)
        return predict(u)

    options = {"space": prior.space, "one_rank": True}
    model = models.Function(counted, adjoint=adjoint, jacobian=jacobian, **options)
    assert pdeinv.check_gradient(posterior := posterior_of(model, prior))
    assert posterior.evaluate(posterior.noise.local(NOISE), {}).predicted == pytest.approx(
        predict(NOISE)
    )
    for error in pdeinv.SolveError("It ran dry."), KeyError("It ran dry."):

        def failing(u, error=error):
            raise error

        with pytest.raises(Exception, match="It ran dry") as raised:
            posterior_of(models.Function(failing, **options), prior).misfit(NOISE)
        errors.append(isinstance(raised.value, pdeinv.SolveError))
    return pdeinv.split_ranks(1).allgather((bool(calls), errors))


@pytest.mark.parametrize("chains", [1, 2])
def test_one_rank_of_each_chain_calls_and_all_share_its_errors(chains):
    found = on_ranks(2, called_on_one_rank, chains, timeout=60)
    assert found == [(True, [True, False]), (chains == 2, [True, False])]
