"""UFL measures that take the names of a mesh's regions and boundaries."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError
from pdeinv.fem.compiler import compile_form
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh
from pdeinv.parallel.backend import dolfinx, ufl

_KINDS = {"dx": "cell", "ds": "exterior_facet", "dS": "interior_facet"}
_FIRST_ID = 1_000_000_000  # clear of the numbers in a user's own mesh tags


class _NamedMeasure(ufl.Measure):
    def __init__(self, parts: Measures, kind: str) -> None:
        super().__init__(kind, parts.mesh.dolfinx)
        self._parts = parts

    def __call__(self, subdomain_id: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(subdomain_id, str):
            subdomain_id = self._parts.number(self.integral_type(), subdomain_id)
        return super().__call__(subdomain_id, *arguments, **options)


class Measures:
    """Numbers the parts of a mesh that forms integrate over. The parts may overlap.

    Attributes:
        by_symbol: The measures dx, ds and dS.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.by_symbol = {symbol: _NamedMeasure(self, kind) for symbol, kind in _KINDS.items()}
        self._numbers: dict[tuple[str, Any], int] = {}
        self._entities: dict[int, IntArray] = {}

    def number(self, kind: str, name: str) -> int:
        if (kind, name) not in self._numbers:
            marked = self.mesh.region(name) if kind == "cell" else self.mesh.boundary(name)
            self._add(kind, name, marked, f"'{name}'")
        return self._numbers[kind, name]

    def _add(self, kind: str, key: Any, marked: IntArray, label: str) -> None:
        topology = self.mesh.dolfinx.topology
        if kind != "cell":
            topology.create_connectivity(self.mesh.dim, self.mesh.dim - 1)
            outer = np.isin(marked, self.mesh.boundary(WHOLE_BOUNDARY))
            marked = marked[outer if kind == "exterior_facet" else ~outer]
        entities = dolfinx.fem.compute_integration_domains(
            getattr(dolfinx.fem.IntegralType, kind), topology, marked.astype(np.int32)
        )
        if not self.mesh.comm.allreduce(len(entities)):
            raise InputError(f"The integral over {label} has no {kind.replace('_', ' ')}s.")
        self._numbers[kind, key] = number = _FIRST_ID + len(self._numbers)
        self._entities[number] = entities

    def adopt(self, form: Any) -> Any:
        """A user's form, with any mesh tags of their own replaced by numbers from here."""
        integrals = []
        for integral in form.integrals():
            kind, ids = integral.integral_type(), integral.subdomain_id()
            if kind not in _KINDS.values():
                raise InputError(f"Integrals must be over dx, ds or dS, not of the type {kind}.")
            if kind == "interior_facet":
                self._require_ghosts()
            if ids != "everywhere" and ids not in self._entities:
                if (tags := integral.subdomain_data()) is None:
                    raise InputError(
                        f"Nothing is marked {ids}: name the part, as in ds('left'), with the "
                        "measure that the function receives as an argument."
                    )
                if (kind, key := (tags, ids)) not in self._numbers:
                    self._add(kind, key, tags.find(ids), f"the tag {ids}")
                ids = self._numbers[kind, key]
            integrand, domain = integral.integrand(), integral.ufl_domain()
            integrals.append(ufl.Integral(integrand, kind, domain, ids, integral.metadata(), None))
        return ufl.Form(integrals)

    def _require_ghosts(self) -> None:
        comm, cells = self.mesh.comm, self.mesh.dolfinx.topology.index_map(self.mesh.dim)
        if comm.size > 1 and not comm.allreduce(cells.num_ghosts):
            raise InputError(
                "On several ranks, dS needs a DOLFINx mesh made with GhostMode.shared_facet."
            )

    def compile(self, form: Any) -> Any:
        """Parts are renumbered from 1, so that forms alike but for their part share their code."""
        domains: dict[str, list[tuple[int, IntArray]]] = {kind: [] for kind in _KINDS.values()}
        renumbered: dict[Any, Any] = {"everywhere": "everywhere"}
        integrals = []
        for integral in form.integrals():
            data, number = domains[integral.integral_type()], integral.subdomain_id()
            if number not in renumbered:
                renumbered[number] = len(renumbered)
                data.append((renumbered[number], self._entities[number]))
            integrals.append((integral, renumbered[number], data))
        rebuilt = [
            integral.reconstruct(subdomain_id=number, subdomain_data=data or None)
            for integral, number, data in integrals
        ]
        return compile_form(ufl.Form(rebuilt), self.mesh.comm)
