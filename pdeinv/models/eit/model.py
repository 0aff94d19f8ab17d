"""The complete electrode model (Somersalo, Cheney and Isaacson, 1992)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, positive_number
from pdeinv.core.errors import InputError, NoCoarseModelError
from pdeinv.core.hyperparameters import positive_parameter, value_of
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.diffusion import Diffusion, Term, cell_term, require_cellwise
from pdeinv.fem.mesh import as_mesh
from pdeinv.fem.operator import Blocks
from pdeinv.fem.transfer import LinearMap
from pdeinv.fem.unknowns import Unknowns
from pdeinv.models.eit.electrodes import Electrodes, electrode_names
from pdeinv.models.eit.instrument import Instrument, pattern_matrix
from pdeinv.models.rebuilding import CoarseModel, MeshModel
from pdeinv.parallel.ranks import require_positive

INFERRED = "inferred"


class EIT(MeshModel):
    """Voltages measured between electrodes, for a conductivity σ that is constant in each cell.

    ∇·(σ∇u) = 0 in the body. On electrode l, u + zₗσ ∂u/∂n = Uₗ and ∫σ ∂u/∂n = Iₗ. No current
    crosses the rest of the boundary. The data are all measurements of the first injection, then
    those of the second, and so on.

    Args:
        injections: The currents I, a row for each electrode and a column for each pattern; or
            "adjacent", "opposite", "skip-N" or "trigonometric".
        measurements: The weights of U in the same layout, one of these names, or "electrodes".
        current: A factor on `injections`.
        impedance: z, as a number or a hyperparameter, or one for each electrode. With
            "inferred" the model takes a `Joint` prior of `conductivity` and `impedance`.
        ground: Where U is zero: at its "mean", or at the "sink", the electrode of the most
            negative current. It matters unless each measurement's weights sum to zero.
        electrodes: Their boundaries' names. By default `electrode_1`, `electrode_2`, ...
        degree: Of the finite elements for u: 1 or 2.
        solver: "auto", "direct" or "gamg".

    Attributes:
        injections, measurements: The patterns as matrices.
        electrodes: The centre of each electrode, as a row.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        injections: Any = "adjacent",
        measurements: Any = "adjacent",
        current: float = 1.0,
        impedance: Any = 0.01,
        ground: str = "mean",
        electrodes: Sequence[str] | None = None,
        degree: int = 1,
        solver: str = "auto",
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        if mesh.dim == 1:
            raise InputError("EIT needs a mesh in two or three dimensions.")
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        electrodes = electrode_names(mesh, electrodes)
        count = len(electrodes)
        current = positive_number("current", current)
        injections, current = current * pattern_matrix("injections", injections, count), 1.0
        measurements = pattern_matrix("measurements", measurements, count)
        self._remember(EIT, locals())
        self.injections, self.measurements = injections, measurements
        self.size = self.injections.shape[1] * self.measurements.shape[1]
        self._impedance = _impedances(impedance, count)
        self.hyperparameters = collect_hyperparameters(self._impedance or [])
        self.space: Any = mesh.cells
        if self._impedance is None:
            self.space = {"conductivity": mesh.cells, "impedance": None}
        self.instrument = instrument = Instrument(injections, measurements, ground)

        unknowns, basis = Unknowns(mesh, degree, extra=count), instrument.basis
        self._unknowns = unknowns
        self._contact = contact = Electrodes(unknowns, electrodes)
        self.electrodes, voltages = contact.centres, contact.voltages
        # A wire from one electrode to earth makes the matrix definite, and carries no current.
        self._earths = int(mesh.comm.rank == mesh.comm.size - 1)
        earth = Blocks(unknowns.extra_numbers[: self._earths, None], np.ones((self._earths, 1, 1)))
        varied = (lambda: contact.factors) if self._impedance is None else None
        terms = cell_term(unknowns), Term(contact.blocks, varied), Term(earth)
        sensors = LinearMap(
            lambda u: basis.T @ voltages.apply(u), lambda w: voltages.adjoint(basis @ w)
        )
        loads = voltages.adjoint(basis)
        self._diffusion = Diffusion(
            "eit", unknowns, terms, sensors, loads, driven=instrument.driven, solver=solver
        )

    @property
    def data_names(self) -> dict[str, Any]:
        """The "injection" and the "measurement" of each datum, counted from one."""
        injection, measurement = np.divmod(np.arange(self.size), self.measurements.shape[1])
        return {"injection": injection + 1, "measurement": measurement + 1}

    def impedance(self, theta: Theta | None = None) -> Array:
        """The contact impedance of each electrode."""
        if self._impedance is None:
            raise InputError("The impedances are inferred: their values come from the prior.")
        return np.array([value_of(z, theta) for z in self._impedance])

    def _coefficients(self, values: Any, theta: Theta | None) -> tuple[Array, Array, Array]:
        """Of the cells, the contacts and the earth."""
        if self._impedance is None:
            conductivity, impedance = values["conductivity"], values["impedance"]
            if np.shape(impedance) != (len(self.electrodes),):
                raise InputError(
                    f"The prior gives {np.size(impedance)} impedances, but there are "
                    f"{len(self.electrodes)} electrodes."
                )
            require_positive(self.mesh.comm, "impedance", impedance)
        else:
            conductivity, impedance = values, self.impedance(theta)
        require_cellwise(self.mesh, "EIT", "conductivity", conductivity)
        earth = np.full(self._earths, self._contact.areas[0] / impedance[0])
        return conductivity, 1 / impedance[self._contact.of_facet], earth

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return self.instrument.data(self._diffusion.evaluate(*self._coefficients(values, theta)).T)

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        coefficients, instrument = self._coefficients(values, theta), self.instrument
        resistances, forward, backward = self._diffusion.linearize(*coefficients)
        contact, inferred = self._contact, self._impedance is None
        # The derivative of each facet's 1/z in its electrode's z
        rates: Any = inferred and -(coefficients[1] ** 2)

        def jacobian(change: Any) -> Array:
            changes = [change]
            if inferred:
                changes = [change["conductivity"], rates * change["impedance"][contact.of_facet]]
            return instrument.data(forward(changes).T)

        def adjoint(weights: Array) -> Any:
            in_cells, *at_facets = backward(instrument.adjoint(weights).T)
            if not inferred:
                return in_cells
            return {"conductivity": in_cells, "impedance": contact.totals(rates * at_facets[0])}

        return Linearization(instrument.data(resistances.T), jacobian, adjoint)

    @cached_property
    def _at_nodes(self) -> Any:
        return self._unknowns.at_nodes()[0]

    def state(self, values: Any, theta: Theta | None = None) -> Field:
        """The potential u against the ground on `mesh.nodes`, with a column for each injection.

        Args:
            values: The conductivity in this rank's cells. All ranks call this together.
            theta: The hyperparameters' values by name; by default, their initial ones.
        """
        instrument = self.instrument
        fields = self._diffusion.with_fields(*self._coefficients(values, theta))[1]
        fields = fields @ (instrument.basis[:, : instrument.driven].T @ self.injections)
        ground = (self._contact.voltages.apply(fields) * instrument.grounds.T).sum(axis=0)
        return Field(self.mesh.nodes, self._at_nodes.apply(fields) - ground)

    def coarsened(self) -> CoarseModel:
        if self._impedance is None:
            raise NoCoarseModelError("EIT with inferred impedances has no coarser version.")
        return super().coarsened()


def _impedances(impedance: Any, count: int) -> list[Any] | None:
    if isinstance(impedance, str):
        if impedance != INFERRED:
            raise InputError(f"impedance must be numbers or '{INFERRED}', not '{impedance}'.")
        return None
    listed = np.array(impedance, dtype=object)
    if listed.shape not in ((), (count,)):
        raise InputError(f"impedance must have 1 or {count} values, not {listed.size}.")
    return [positive_parameter("impedance", z) for z in np.broadcast_to(listed, count)]
