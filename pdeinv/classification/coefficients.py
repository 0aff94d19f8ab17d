"""The class fields as coefficients of the graph's eigenvectors.

A chain needs the fields only at the labelled points, so its cost does not grow with the data set.
"""

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.core.protocols import Field
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.priors.graph import GraphLaplacian


class Coefficients:
    """The prior of a matrix with a row for each eigenvector and a column for each class.

    Attributes:
        basis: The eigenvectors at the labelled points, on every rank.
    """

    def __init__(self, graph: GraphLaplacian, labelled: IntArray, classes: int) -> None:
        comm, modes = graph.space.comm, len(graph.eigenvalues)
        self._graph, self._shape = graph, (modes, classes)
        self.space = Space.entries(comm, modes)
        self.noise = NoiseLayout(comm, modes * classes)
        self.hyperparameters = graph.hyperparameters
        rows, owned = np.zeros((len(labelled), modes)), np.isin(labelled, graph.space.natural)
        rows[owned] = graph.eigenvectors[graph.space.natural.searchsorted(labelled[owned])]
        self.basis = sum_over(comm, rows)

    def _amplitudes(self, theta: Theta) -> Array:
        amplitudes, kept = np.zeros(self.space.size), self._graph.amplitudes(theta)
        # Only ratios decide a class. This keeps the first at one, whatever σ and α are.
        amplitudes[: len(kept)] = kept / kept[0]
        return amplitudes

    def evaluate(self, noise: Array, theta: Theta) -> Field:
        whole = self.noise.space.whole(noise).reshape(self._shape)
        return Field(self.space, (self._amplitudes(theta)[:, None] * whole)[self.space.natural])

    def design(self, theta: Theta) -> Array:
        """The map from a class's noise to its field at the labelled points."""
        return self.basis * self._amplitudes(theta)


def fitting_noise(design: Array, labels: IntArray, classes: int) -> Array:
    """Noise of a typical size that fits the labels with a wide margin, or as many as it can."""
    from scipy.optimize import minimize

    rows = design / np.maximum(np.linalg.norm(design, axis=1, keepdims=True), 1e-300)
    chosen = np.eye(classes, dtype=bool)[labels]

    def hinge(noise: Array, weight: float) -> tuple[float, Array]:
        fields = rows @ noise.reshape(-1, classes)
        shortfall = np.where(chosen, 0.0, np.maximum(1 + fields - fields[chosen][:, None], 0.0))
        slope = shortfall - chosen * shortfall.sum(axis=1, keepdims=True)
        value = (noise @ noise + weight * np.sum(shortfall**2)) / 2
        return value, noise + weight * (rows.T @ slope).ravel()

    noise, fits = np.zeros(design.shape[1] * classes), []
    for weight in 10.0 ** np.arange(7):
        noise = minimize(hinge, noise, (weight,), "L-BFGS-B", jac=True, options={"maxiter": 500}).x
        wrong = np.count_nonzero((rows @ noise.reshape(-1, classes)).argmax(axis=1) != labels)
        fits.append((wrong, noise))
        if not wrong:
            break
    noise = min(fits, key=lambda fit: fit[0])[1]
    # The fit lies where walls meet; a fixed nudge breaks ties, as when all labels contradict.
    noise = noise + 1e-9 * np.random.default_rng(0).standard_normal(len(noise))
    return noise * np.sqrt(len(noise)) / np.linalg.norm(noise)


def class_probabilities(graph: GraphLaplacian, draws: Array) -> Array:
    """How often each class's field is the largest at each point, over draws of coefficients."""
    counts = np.zeros((graph.space.local_size, draws.shape[2]))
    points = np.arange(len(counts))
    for coefficients in draws:
        counts[points, (graph.eigenvectors @ coefficients).argmax(axis=1)] += 1
    return graph.space.whole(counts / len(draws))
