"""The complete electrode model (Somersalo, Cheney and Isaacson, 1992)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.arrays import Array, positive_number
from pdeinv.errors import InputError, NoCoarseModelError
from pdeinv.fem.diffusion import CellGradients, require_positive, solver_spec
from pdeinv.fem.integrals import stiffness_blocks
from pdeinv.fem.mesh import Mesh, as_mesh
from pdeinv.fem.operator import AffineOperator, Blocks, System
from pdeinv.fem.unknowns import Unknowns
from pdeinv.hyperparameters import collect_hyperparameters, positive_parameter, value_of
from pdeinv.models.coarse import CoarseModel
from pdeinv.models.eit.electrodes import Electrodes, electrode_names
from pdeinv.models.eit.instrument import Instrument
from pdeinv.models.eit.patterns import pattern_matrix
from pdeinv.parallel.ranks import sum_over
from pdeinv.protocols import Linearization, Theta

INFERRED = "inferred"


class EIT:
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
        names = electrode_names(mesh, electrodes)
        count = len(names)
        current = positive_number("current", current)
        self.injections = current * pattern_matrix("injections", injections, count)
        self.measurements = pattern_matrix("measurements", measurements, count)
        self.size = self.injections.shape[1] * self.measurements.shape[1]
        self._impedance = _impedances(impedance, count)
        self.hyperparameters = collect_hyperparameters(self._impedance or [])
        self.space: Any = mesh.cells
        if self._impedance is None:
            self.space = {"conductivity": mesh.cells, "impedance": None}
        self._settings: dict[str, Any] = {
            "injections": self.injections, "measurements": self.measurements, "solver": solver,
            "impedance": impedance, "electrodes": names, "degree": degree,
            "ground": ground,
        }  # fmt: skip

        self.instrument = instrument = Instrument(self.injections, self.measurements, ground)

        self._unknowns = unknowns = Unknowns(mesh, degree, extra=count)
        self._contact = contact = Electrodes(unknowns, names)
        self.electrodes = contact.centres
        # A wire from one electrode to earth makes the matrix definite, and carries no current.
        self._earths = int(mesh.comm.rank == mesh.comm.size - 1)
        earth = Blocks(unknowns.extra_numbers[: self._earths, None], np.ones((self._earths, 1, 1)))
        self._operator = AffineOperator(
            mesh.comm,
            unknowns.local_size,
            [Blocks(unknowns.cell_numbers, stiffness_blocks(mesh, degree)), contact.blocks, earth],
            solver_spec("eit", unknowns, instrument.driven, solver),
        )
        self._loads = np.asfortranarray(contact.voltages.adjoint(instrument.basis))

    def impedance(self, theta: Theta | None = None) -> Array:
        """The contact impedance of each electrode."""
        if self._impedance is None:
            raise InputError("The impedances are inferred: their values come from the prior.")
        return np.array([value_of(z, theta) for z in self._impedance])

    def _parameters(self, values: Any, theta: Theta | None) -> tuple[Array, Array]:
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
        if np.shape(conductivity) != (self.mesh.cell_count,):
            raise InputError(
                f"EIT needs one conductivity for each of the {self.mesh.cell_count} cells, "
                f"not shape {np.shape(conductivity)}."
            )
        require_positive(self.mesh.comm, "conductivity", conductivity)
        return conductivity, impedance

    def _solve(self, conductivity: Array, impedance: Array) -> tuple[System, Array, Array]:
        """The matrix, the fields of the independent injections, and the data."""
        contact = self._contact
        earth = np.full(self._earths, contact.areas[0] / impedance[0])
        system = self._operator.at(conductivity, 1 / impedance[contact.of_facet], earth)
        fields = system.solve(self._loads[:, : self.instrument.driven])
        resistances = contact.voltages.apply(fields).T @ self.instrument.basis
        return system, fields, self.instrument.data(resistances)

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return self._solve(*self._parameters(values, theta))[2]

    @cached_property
    def _gradients(self) -> CellGradients:
        return CellGradients(self._unknowns)

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        conductivity, impedance = self._parameters(values, theta)
        system, fields, data = self._solve(conductivity, impedance)
        driven, contact, inferred = fields.shape[1], self._contact, self._impedance is None
        # By reciprocity, the measurements' own fields stand in for all adjoint solves.
        if self._loads.shape[1] > driven:
            fields = np.hstack([fields, system.solve(self._loads[:, driven:])])
        # Both have a row for each field. A resistance is −Σ σ·slope·slope − Σ drop·drop/z.
        slopes = self._gradients.apply(fields)
        components = len(slopes)
        slopes = slopes.reshape(-1, fields.shape[1]).T
        drops = (contact.drops.apply(fields).T / impedance[contact.of_point]) if inferred else None

        def jacobian(change: Any) -> Array:
            in_cells = np.tile(change["conductivity"] if inferred else change, components)
            resistances = -(slopes[:driven] * in_cells) @ slopes.T
            if drops is not None:
                resistances += (drops[:driven] * change["impedance"][contact.of_point]) @ drops.T
            return self.instrument.data(sum_over(self.mesh.comm, resistances))

        def adjoint(weights: Array) -> Any:
            pairs = self.instrument.adjoint(weights)
            products = np.einsum("fp,fp->p", slopes[:driven], pairs @ slopes)
            in_cells = -products.reshape(components, -1).sum(axis=0)
            if drops is None:
                return in_cells
            at_contacts = contact.totals(np.einsum("fp,fp->p", drops[:driven], pairs @ drops))
            return {"conductivity": in_cells, "impedance": at_contacts}

        return Linearization(data, jacobian, adjoint)

    def replace(self, mesh: Mesh | None = None, **settings: Any) -> EIT:
        """This model on another mesh, or with other arguments."""
        return EIT(mesh or self.mesh, **(self._settings | settings))

    def coarsened(self) -> CoarseModel:
        if self._impedance is None:
            raise NoCoarseModelError("EIT with inferred impedances has no coarser version.")
        return CoarseModel(self.mesh, self.replace)


def _impedances(impedance: Any, count: int) -> list[Any] | None:
    if isinstance(impedance, str):
        if impedance != INFERRED:
            raise InputError(f"impedance must be numbers or '{INFERRED}', not '{impedance}'.")
        return None
    listed = np.array(impedance, dtype=object)
    if listed.shape not in ((), (count,)):
        raise InputError(f"impedance must have 1 or {count} values, not {listed.size}.")
    return [positive_parameter("impedance", z) for z in np.broadcast_to(listed, count)]
