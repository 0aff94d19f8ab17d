"""What a run keeps of its model: summaries, doubts, the state, and the size of the noise."""

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.adapter import Adapter
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.core.model_notes import ModelNotes
from pdeinv.results.outputs import field_meshes

QUIET = {"warmup": 0, "seed": 1, "progress": False}


class EveryStep(samplers.PCN):
    """A kernel with so few usual draws is asked about each of its first steps."""

    usual_draws = 400


class Telling:
    """Its state is its first value times x + 1."""

    state_name = "level"

    def __init__(self):
        mesh = pdeinv.interval(2)
        self.space, self.nodes, self.solved = mesh.cells, mesh.nodes, []

    def evaluate(self, values, theta):
        return values[:1]

    def summaries(self, values, theta):
        return {"first": values[0], "misfit": 2 * values[0]}

    def doubts(self, values, theta):
        texts = {-1.0: f"W1 is {values[0]:.3f} m too high.", 1.0: "W2 is rarely in doubt."}
        return [text for limit, text in texts.items() if values[0] > limit]

    def state(self, values, theta):
        self.solved.append(values[0])
        return pdeinv.Field(self.nodes, values[0] * (self.nodes.points[:, 0] + 1))


def of(model):
    prior = priors.Zones(model.space.mesh, grid=[1])
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, [0.0], sd=1e3))


def test_summaries_doubts_and_a_state_whose_solves_thin_out():
    run = pdeinv.sample(of(model := Telling()), EveryStep(step_size=1), draws=640, **QUIET)
    first = run.traces["first"][0]
    np.testing.assert_array_equal(first, run.traces["probe"][0, :, 0])
    np.testing.assert_array_equal(run.traces["model_misfit"][0], 2 * first)
    assert [text[:5] for text in run.warnings if text.startswith("W")] == ["W1 is"]

    steps = np.r_[0:160, 160:320:2, 320:640:4]
    weights = np.diff(steps, append=640)
    assert model.solved == first[steps].tolist() and run.solves["state"] == run.state_draws == 320
    factors = run.mesh.points[:, 0] + 1
    np.testing.assert_allclose(run.state.mean, np.average(model.solved, weights=weights) * factors)
    sd = np.sqrt(np.cov(model.solved, aweights=weights))
    np.testing.assert_allclose(run.state.sd, sd * factors)


def test_the_heads_of_a_resumed_run_are_those_of_an_unbroken_one(tmp_path):
    mesh = pdeinv.rectangle((4, 2))
    flow = models.Darcy(mesh, [[0.5, 0.5]], dirichlet={"left": 3.0, "right": 1.0})
    prior = priors.Exp(priors.Zones(mesh, grid=[2, 1]))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, [2.0], sd=1.0))
    whole = pdeinv.sample(posterior, samplers.PCN(), draws=160, **QUIET)
    pdeinv.sample(posterior, samplers.PCN(), draws=70, out=tmp_path, **QUIET)
    resumed = pdeinv.resume(tmp_path, posterior, draws=160, progress=False)
    assert resumed.solves == whole.solves and whole.solves["state"] == 4
    np.testing.assert_array_equal(resumed.state.sd, whole.state.sd)
    # Two blocks in series share the drop of the head by their resistances.
    side = np.argsort(whole.probes[:, 0])[[0, -1]]
    left, right = np.exp(whole.traces["probe"][0, ::50][:, side]).T
    heads = field_meshes(resumed.mapped)[0].point_data["head_mean"]
    middle = heads[whole.mesh.points[:, 0] == 0.5]
    np.testing.assert_allclose(middle, np.mean((3 * left + right) / (left + right)))


def test_a_users_own_members_are_left_alone():
    class Own:
        units, wells, pumped, field_name, state_name = "SI", {"a": 3.0}, True, 7, "on"
        doubts = ("none",)

        def summaries(self, table, column):
            raise AssertionError

        def state(self, values, theta, step):
            raise AssertionError

    class Logarithmic(models.Darcy):
        def evaluate(self, values, theta=None):
            return super().evaluate(np.exp(values))

    adapter = Adapter(Own())
    assert [adapter.summaries, adapter.doubts, adapter.state] == [None] * 3
    assert adapter.model_notes == ModelNotes(state_name="on")
    assert Adapter(Logarithmic(pdeinv.interval(4), [[0.5]])).state is None


def test_the_noise_follows_levels_that_add_their_squares():
    sd, curve_sd = (pdeinv.Hyperparameter(name, LogNormal(0.1, 1)) for name in ("a", "b"))
    errors = {"sd": sd, "curve_sd": curve_sd, "times": [1, 2, 3], "curves": ["w"] * 3}
    posterior = pdeinv.Posterior(priors.Normal(3), likelihoods.Curves(np.copy, [1, 2, 3], **errors))
    run = pdeinv.sample(posterior, EveryStep(), draws=30, **QUIET)
    expected = np.exp(np.log(np.hypot(run.traces["a"], run.traces["b"])).mean())
    assert run.noise_inferred and run.fit_record.noise_levels == ["a", "b"]
    np.testing.assert_allclose(run.noise_sd, expected)
    assert run.fit_record.noise_growth == pytest.approx(expected / np.hypot(0.1, 0.1))
