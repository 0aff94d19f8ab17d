"""From features and a few labels to every point's class probabilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv.classification.bouncing import Bouncing
from pdeinv.classification.coefficients import Coefficients, class_probabilities, fitting_noise
from pdeinv.classification.usual_prior import usual_prior
from pdeinv.core.arrays import Array, IntArray, finite_array, positive_number, whole_number
from pdeinv.core.errors import InputError, notice
from pdeinv.inference.posterior import Posterior
from pdeinv.likelihoods.labels import Labels
from pdeinv.models.linear import Linear
from pdeinv.parallel.failure import on_root
from pdeinv.parallel.threads import one_thread
from pdeinv.priors.graph import GraphLaplacian
from pdeinv.runs.run import Run
from pdeinv.runs.sampling import sample
from pdeinv.samplers.kernel import Kernel

_HARD_GAMMA = 0.01  # below this, no chain gives up a label that it can fit


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """The posterior of every point's class, whole on every rank.

    Attributes:
        classes: The distinct labels, sorted.
        probability: A row for each point, and a column for each of `classes`.
        labelled, labels: The numbers of the points that had labels, and those labels.
        run: The chain, with its acceptance rates, hyperparameters' traces and diagnostics.
    """

    classes: npt.NDArray[Any]
    probability: Array
    labelled: IntArray
    labels: npt.NDArray[Any]
    run: Run

    @property
    def predicted(self) -> npt.NDArray[Any]:
        """Each point's likeliest class."""
        return self.classes[self.probability.argmax(axis=1)]

    @property
    def uncertainty(self) -> Array:
        """U = 1 − k/(k − 1) ‖p − 1/k‖²: 0 for a certain class, and 1 if all k are as likely."""
        count = len(self.classes)
        return np.clip((1 - np.sum(self.probability**2, axis=1)) * count / (count - 1), 0, 1)

    def __repr__(self) -> str:
        return (
            f"Classification({len(self.probability):,} points, {len(self.classes)} classes, "
            f"{len(self.labelled):,} labels, mean uncertainty {self.uncertainty.mean():.3f})"
        )


class Classifier:
    """Gives each class a field with a graph prior, and each point the class of the largest field.

    Args:
        features: A row for each point, labelled or not. The graph then has the paper's priors:
            α is uniform on (1, 100), and M on 1, …, 100. For other settings or your own edge
            weights, give a `priors.GraphLaplacian` instead.
        gamma: As for `likelihoods.Labels`. The default takes every label for true.

    Attributes:
        prior: The `priors.GraphLaplacian`, whose eigenvectors all fits share.
    """

    def __init__(self, features: Any, *, gamma: float = 1e-4) -> None:
        self._gamma = positive_number("gamma", gamma)
        self.prior = features if isinstance(features, GraphLaplacian) else usual_prior(features)
        self._comm = self.prior.space.comm
        if missed := self._comm.allreduce(int((~self.prior.eigenvectors.any(axis=1)).sum())):
            raise InputError(
                f"The graph falls into more pieces than the prior has eigenvectors, which leaves "
                f"out {missed} points. Raise neighbours or modes."
            )

    def fit(
        self,
        labelled: Any,
        labels: Any,
        *,
        draws: int = 2000,
        warmup: int = 1000,
        thin: int = 2,
        seed: int | None = None,
        chains: int = 1,
        sampler: Kernel | None = None,
    ) -> Classification:
        """Sample the posterior, from a start that fits the labels. See also `pdeinv.sample`.

        Args:
            labelled: The row numbers of the points that have labels.
            labels: Their classes, as numbers or strings.
            sampler: By default, Hamiltonian motion that bounces off the labels' constraints.
                The paper uses `samplers.PCN()`, which needs hundreds of times more steps.
        """
        labelled = self._checked_points(labelled)
        labels = _checked_labels(labels, len(labelled))
        classes, numbers = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError("labels must include at least two classes.")
        prior = Coefficients(self.prior, labelled, len(classes))
        posterior = Posterior(prior, Labels(Linear(prior.basis), numbers, gamma=self._gamma))
        design = prior.design(posterior.complete(None))
        with one_thread():
            start = on_root(self._comm, lambda: fitting_noise(design, numbers, len(classes)))
        run = sample(
            posterior,
            sampler or Bouncing(design=prior.design, labels=numbers, gamma=self._gamma),
            draws=draws,
            warmup=warmup,
            thin=thin,
            seed=seed,
            chains=chains,
            start=start,
            probes=[0],
            quantities={"coefficients": lambda values: values},
            progress=False,
            comm=self._comm,
        )
        del run.warmup_traces["coefficients"]
        coefficients = run.traces.pop("coefficients").reshape(-1, prior.space.size, len(classes))
        wrong = round(run.traces["misfit"].min() * self._gamma)
        if wrong and self._gamma < _HARD_GAMMA and self._comm.rank == 0:
            notice(
                f"No draw fits {wrong} of the {len(labels)} labels. If some labels are wrong, "
                "raise gamma; otherwise give the prior more modes."
            )
        probability = class_probabilities(self.prior, coefficients)
        return Classification(classes, probability, labelled, labels, run)

    def learn(
        self,
        current: Classification,
        ask: Callable[[IntArray], Any],
        *,
        rounds: int,
        batch: int,
        priority: Callable[[Classification], Any] | None = None,
        **settings: Any,
    ) -> Iterator[Classification]:
        """Active learning: in each round, ask for `batch` more labels and yield the new fit.

        Args:
            current: The fit to go on from.
            ask: Returns the labels of the given row numbers. Only the first rank calls it.
            priority: A score for each point; the unlabelled ones that score highest are asked
                about, with ties drawn at random. By default, the uncertainty.
            settings: For `fit`.
        """
        size, rounds = self.prior.space.size, whole_number("rounds", rounds)
        batch = whole_number("batch", batch)
        if not isinstance(current, Classification) or len(current.probability) != size:
            raise InputError("current must be a result of this classifier's fit.")
        if rounds * batch > size - len(current.labelled):
            raise InputError(
                f"{rounds} rounds with a batch of {batch} need more than the "
                f"{size - len(current.labelled)} unlabelled points."
            )

        def question(known: Classification) -> tuple[IntArray, Any]:
            scores = finite_array("priority", priority(known) if priority else known.uncertainty)
            if scores.shape != (size,):
                raise InputError(f"priority must give {size} scores, not shape {scores.shape}.")
            rng = np.random.default_rng([known.run.settings["seed"], len(known.labelled)])
            unlabelled = rng.permutation(np.setdiff1d(np.arange(size), known.labelled))
            chosen = unlabelled[np.argsort(-scores[unlabelled], kind="stable")[:batch]]
            answers = _checked_labels(ask(chosen.copy()), batch)
            if (answers.dtype.kind == "U") != (known.labels.dtype.kind == "U"):
                raise InputError("ask must give labels of the same kind: numbers or strings.")
            return np.r_[known.labelled, chosen], np.concatenate([known.labels, answers])

        def results(known: Classification) -> Iterator[Classification]:
            for _ in range(rounds):
                known = self.fit(*on_root(self._comm, partial(question, known)), **settings)
                yield known

        return results(current)

    def _checked_points(self, labelled: Any) -> IntArray:
        size, points = self.prior.space.size, finite_array("labelled", labelled, ndim=1)
        is_mask = np.asarray(labelled).dtype == bool
        if is_mask or ((points < 0) | (points >= size) | (points % 1 != 0)).any():
            raise InputError(f"labelled must be row numbers from 0 to {size - 1}.")
        return points.astype(np.int64)


def _checked_labels(labels: Any, count: int) -> Any:
    items = np.array(labels, dtype=object)  # else NumPy would turn a NaN among strings into "nan"
    if items.shape != (count,):
        raise InputError(f"There must be {count} labels, one a point, not shape {items.shape}.")
    array = np.array(items.tolist()) if all(map(np.isscalar, items)) else items
    if array.dtype.kind not in "biufU" or (items != items).any():
        raise InputError("labels must be numbers or strings, and none may be missing.")
    return array
