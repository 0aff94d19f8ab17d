import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import priors, samplers
from pdeinv.classification.usual_prior import Uniform, UniformCount
from tests.mpi import on_ranks

SHORT = {"draws": 60, "warmup": 30, "seed": 1}


def blobs(size=150, spread=0.5):
    classes = np.arange(size) % 3
    noise = np.random.default_rng(0).standard_normal((size, 3))
    return 2 * np.eye(3)[classes] + spread * noise, np.array(["a", "b", "c"])[classes]


@pytest.fixture(scope="module")
def classifier():
    return pdeinv.Classifier(blobs()[0])


@pytest.fixture(scope="module")
def first(classifier):
    return classifier.fit(range(9), blobs()[1][:9], **SHORT)


@pytest.mark.parametrize("gamma", [1e-4, 0.7])
def test_the_posterior_matches_weighted_draws_from_the_prior(gamma):
    rng, features = np.random.default_rng(0), blobs(24, spread=1.0)[0]
    modes = pdeinv.Hyperparameter("modes", UniformCount(4), initial=4)
    prior = priors.GraphLaplacian(features, alpha=2, modes=modes, neighbours=6)
    labelled, labels = [0, 1, 2, 4], np.array([0, 1, 2, 1])
    most = rng.integers(1, 5, 100_000)
    amplitudes = (np.arange(5) <= most[:, None]) / (1 + prior.eigenvalues)
    fields = prior.eigenvectors @ (amplitudes[..., None] * rng.standard_normal((len(most), 5, 3)))
    classes = fields.argmax(axis=2)
    weights = np.exp(-(classes[:, labelled] != labels).sum(axis=1) / gamma)
    assert weights.sum() ** 2 / np.sum(weights**2) > 1000
    expected = np.column_stack([weights @ (classes == k) for k in range(3)]) / weights.sum()

    result = pdeinv.Classifier(prior, gamma=gamma).fit(
        labelled, labels, draws=1500, warmup=200, thin=1, seed=0
    )
    # Four standard errors of a probability, at an effective sample size of 700.
    np.testing.assert_allclose(result.probability, expected, atol=0.075)
    found = result.run.diagnostics["modes"]
    assert found.mean == pytest.approx(np.average(most, weights=weights), abs=4 * found.mcse + 0.05)
    # Energy is conserved, so only a trajectory with too many walls is refused.
    assert result.run.acceptance["field"] > 0.98


def test_a_few_labels_classify_clusters(first):
    assert np.mean(first.predicted == blobs()[1]) > 0.9
    np.testing.assert_array_equal(first.uncertainty[:9], 0)
    expected = 1 - 3 / 2 * np.sum((first.probability - 1 / 3) ** 2, axis=1)
    np.testing.assert_allclose(first.uncertainty, expected, atol=1e-12)


def test_pcn_can_take_the_place_of_the_usual_sampler(classifier):
    result = classifier.fit(range(9), blobs()[1][:9], sampler=samplers.PCN(), **SHORT)
    assert result.run.settings["sampler"]["type"] == "pcn"
    assert np.mean(result.predicted == blobs()[1]) > 0.8


def test_each_round_asks_about_the_most_uncertain_unlabelled_points(classifier, first):
    before, truth = first, blobs()[1]
    for after in classifier.learn(first, lambda rows: truth[rows], rounds=2, batch=5, **SHORT):
        asked = after.labelled[len(before.labelled) :]
        assert len(set(after.labelled)) == len(before.labelled) + 5
        assert before.uncertainty[asked].min() >= np.delete(before.uncertainty, asked).max()
        np.testing.assert_array_equal(after.predicted[asked], truth[asked])
        before = after
    assert len(before.labelled) == 19


def test_a_priority_replaces_the_uncertainty_and_an_answer_may_be_a_new_class(classifier, first):
    (result,) = classifier.learn(
        first, lambda rows: ["new"], rounds=1, batch=1, priority=lambda _: -np.arange(150), **SHORT
    )
    assert result.labelled[-1] == 9
    assert result.classes.tolist() == ["a", "b", "c", "new"]


def test_labels_that_contradict_each_other_give_a_warning(classifier):
    with pytest.warns(pdeinv.PdeinvWarning, match="No draw fits 1 of the 4 labels"):
        result = classifier.fit([0, 1, 2, 2], [0, 1, 0, 1], **SHORT)
    assert result.predicted[:2].tolist() == [0, 1]
    assert result.run.acceptance["field"] > 0.5


def test_the_hyperpriors_are_scipys():
    for own, known in [
        (Uniform(1, 100), stats.uniform(1, 99)),
        (UniformCount(100), stats.randint(1, 101)),
    ]:
        pair = [pdeinv.Hyperparameter("x", law, initial=20) for law in (own, known)]
        assert pair[0].initial_score == pytest.approx(pair[1].initial_score)
        for score in np.linspace(-6, 6, 40):
            assert pair[0].value(score) == pytest.approx(pair[1].value(score))


@pytest.mark.parametrize(
    ("labelled", "labels", "message"),
    [
        ([0, 150], [0, 1], "row numbers from 0 to 149"),
        ([True, False], [0, 1], "row numbers"),
        ([0, 1], [0, 1, 1], "must be 2 labels"),
        ([0, 1], [1, 1], "at least two classes"),
        ([], [], "at least two classes"),
        ([0, 1], ["a", np.nan], "none may be missing"),
        ([0, 1], ["a", None], "none may be missing"),
    ],
)
def test_bad_labels_are_refused(classifier, labelled, labels, message):
    with pytest.raises(pdeinv.InputError, match=message):
        classifier.fit(labelled, labels)


def test_bad_learning_is_refused(classifier, first):
    with pytest.raises(pdeinv.InputError, match="141 unlabelled"):
        classifier.learn(first, list, rounds=2, batch=100)
    with pytest.raises(pdeinv.InputError, match="same kind"):
        next(classifier.learn(first, list, rounds=1, batch=2))
    with pytest.raises(pdeinv.InputError, match="more pieces"):
        pdeinv.Classifier(priors.GraphLaplacian(blobs(spread=0.01)[0], alpha=1, modes=1))


def learned_probabilities():
    features, truth = blobs()
    classifier = pdeinv.Classifier(features)
    first = classifier.fit([149, 0, 70, 1], truth[[149, 0, 70, 1]], **SHORT)
    (last,) = classifier.learn(first, lambda rows: truth[rows], rounds=1, batch=3, **SHORT)
    return last.probability


def test_two_ranks_agree_with_one():
    np.testing.assert_allclose(on_ranks(2, learned_probabilities), learned_probabilities())
