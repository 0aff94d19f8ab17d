import pytest

import pdeinv.samplers.metropolis as metropolis
from pdeinv.samplers import HMC, MALA, PCN, Auto, GuidedHMC, Proposal, guided
from pdeinv.samplers.centring import Centring
from pdeinv.samplers.state import State
from tests.samplers.known_answers import (
    LEAST_ESS,
    MOST_STANDARD_ERRORS,
    PROBLEMS,
    discrete,
    flat_likelihood,
    funnel,
    hyperparameters,
    judge,
    sharp_level_set,
    skewed,
    steep,
)

KERNELS = {
    "pcn": (PCN(), 8000),
    "mala": (MALA(), 5000),
    "hmc": (HMC(), 2000),
    "pcn-screened": (PCN(delayed_acceptance=True), 12_000),
    "pcn-laplace-screened": (PCN(preconditioner="laplace", delayed_acceptance=True), 20_000),
    "pcn-learned": (PCN(preconditioner="learned"), 8000),
    "mala-laplace": (MALA(preconditioner="laplace"), 5000),
    "auto": (Auto(), 2000),
    "guided-averaged": (GuidedHMC(), 2000),
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_reaches_the_known_answer(name, problem):
    kernel, draws = KERNELS[name]
    # Screened chains need their length only where a Gaussian fits badly.
    easy = problem is flat_likelihood or ("screened" in name and problem is not skewed)
    error, ess = judge(kernel, problem(), draws // 4 if easy else draws)
    assert ess > LEAST_ESS
    assert error < MOST_STANDARD_ERRORS


@pytest.mark.parametrize(
    ("kernel", "problem", "draws"),
    [
        (Auto(), sharp_level_set, 3000),
        (PCN(), sharp_level_set, 6000),
        (Auto(), funnel, 3000),
        (Auto(), discrete, 600),
    ],
)
def test_hard_posteriors_reach_their_known_answers(kernel, problem, draws):
    error, ess = judge(kernel, problem(), draws)
    assert ess > LEAST_ESS
    assert error < MOST_STANDARD_ERRORS


def test_harness_catches_a_level_set_that_is_accepted_by_its_guide(monkeypatch):
    widths, plan = [], GuidedHMC._plan

    def noted(*given):
        widths.append((planned := plan(*given))[0])
        return planned

    def by_the_guide(stream, state, propose):
        def excess(of):
            guide = of.under(of.target.smoothed(widths[-1])) if widths[-1] else of
            return of.potential - guide.potential

        def broken():
            end, log_ratio = propose()
            return Proposal(end, log_ratio + excess(end) - excess(state))

        return metropolis.metropolis(stream, state, broken)

    monkeypatch.setattr(GuidedHMC, "_plan", noted)
    monkeypatch.setattr(guided, "metropolis", by_the_guide)
    assert judge(Auto(), sharp_level_set(), 400)[0] > MOST_STANDARD_ERRORS


def test_harness_catches_a_centring_without_its_jacobian(monkeypatch):
    apply = Centring.apply
    monkeypatch.setattr(Centring, "apply", lambda *given: apply(*given)._replace(log_jacobian=0.0))
    assert judge(Auto(), funnel(), 500)[0] > MOST_STANDARD_ERRORS


def test_retried_trajectories_are_exact_only_if_the_way_back_is_checked(monkeypatch):
    kernel = GuidedHMC(preconditioner="laplace", step_size=1.5)
    monkeypatch.setattr(guided, "DIVERGED", 12.0)  # as in a funnel, so that many are retried
    monkeypatch.setattr(guided, "_ONE_STEP", 2.0)
    error, ess = judge(kernel, steep(), 8000)
    assert ess > LEAST_ESS
    assert error < MOST_STANDARD_ERRORS
    monkeypatch.setattr(guided, "any", lambda ways_back: False, raising=False)
    assert judge(kernel, steep(), 8000)[0] > MOST_STANDARD_ERRORS


def with_ratio(kernel_class, ratio):
    class Broken(kernel_class):
        def propose(self, stream, state, block, step_size):
            proposal = super().propose(stream, state, block, step_size)
            return Proposal(proposal.state, ratio(state, proposal))

    return Broken


def prior_counted_twice(state, proposal):
    return (state.position @ state.position - proposal.state.position @ proposal.state.position) / 2


def half_the_ratio(state, proposal):
    return proposal.log_ratio / 2


@pytest.mark.parametrize(
    ("kernel", "ratio", "step_size"),
    [(PCN, prior_counted_twice, 0.5), (MALA, half_the_ratio, 0.5), (HMC, half_the_ratio, 0.2)],
)
def test_harness_catches_a_broken_ratio(kernel, ratio, step_size):
    broken = with_ratio(kernel, ratio)(step_size=step_size)  # adapted, it would merely stall
    assert judge(broken, skewed(), 3000)[0] > MOST_STANDARD_ERRORS


def test_harness_catches_a_screen_that_is_not_corrected(monkeypatch):

    def uncorrected(stream, current, propose, screen, solves=True):
        proposal = propose()
        first = current.potential - metropolis._screened(proposal.state, current)
        if stream.shared().exponential() < -first:
            return current, metropolis.StepInfo(False, 0.0)
        return metropolis.metropolis(stream, current, lambda: proposal)

    for module in ("gibbs", "kernel"):
        monkeypatch.setattr(f"pdeinv.samplers.{module}.metropolis", uncorrected)
    kernel, draws = KERNELS["pcn-screened"]
    assert judge(kernel, hyperparameters(), draws // 4)[0] > MOST_STANDARD_ERRORS


def test_harness_catches_a_preconditioner_without_its_correction(monkeypatch):
    monkeypatch.setattr(State, "offset", 0.0)
    assert judge(PCN(preconditioner="laplace"), skewed(), 1000)[0] > MOST_STANDARD_ERRORS
