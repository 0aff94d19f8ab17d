"""Plain Python functions as a model and as Φ."""

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.errors import NoDerivativeError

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
