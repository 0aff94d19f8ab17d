"""The tensor H in τ² − ∇·H∇, which stretches a Matérn field."""

import math
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array, finite_number, positive_number
from pdeinv.core.errors import InputError
from pdeinv.fem.integrals import against_basis, boundary_measure
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh
from pdeinv.parallel.backend import dolfinx, ufl


def stretch_tensor(mesh: Mesh, stretch: Any, angle: float) -> Array | None:
    """H = SᵀS, where the rows of S are the stretched axes. None is the identity."""
    turn = math.radians(finite_number("angle", angle))
    if turn and (stretch is None or mesh.dim == 1):
        raise InputError("angle needs a stretch, on a mesh of two or three dimensions.")
    if stretch is None:
        return None
    if np.ptp(mesh.bounds, axis=0)[mesh.dim :].any():
        raise InputError("stretch cannot apply to a curve or a surface in space.")
    axes = finite_array("stretch", stretch)
    if axes.shape == (mesh.dim,):
        positive_number("stretch", axes.min())
        axes = np.diag(axes)
    if axes.shape != (mesh.dim, mesh.dim) or np.linalg.matrix_rank(axes) < mesh.dim:
        raise InputError(
            f"stretch must be {mesh.dim} factor(s), or as many independent vectors, not {stretch}."
        )
    if turn:
        axes[:, :2] = axes[:, :2] @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    tensor = np.eye(mesh.coordinates.shape[1])
    tensor[: mesh.dim, : mesh.dim] = axes.T @ axes
    return tensor


def normal_stretch(mesh: Mesh, tensor: Array) -> Array:
    """∫ √(n·Hn) φᵢ over the boundary, for the owned nodes."""
    normal, constant = ufl.FacetNormal(mesh.dolfinx), dolfinx.fem.Constant(mesh.dolfinx, tensor)
    stretch = ufl.sqrt(ufl.dot(normal, constant * normal))
    return against_basis(mesh, 1, stretch, boundary_measure(mesh, WHOLE_BOUNDARY))
