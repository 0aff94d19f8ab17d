"""The stiffness matrix that goes with a lumped mass matrix."""

import numpy as np

from pdeinv.arrays import Array
from pdeinv.fem.compiler import compile_expression
from pdeinv.fem.integrals import stiffness_blocks
from pdeinv.fem.mesh import Mesh
from pdeinv.parallel.backend import basix, ufl

_CHUNK_CELLS = 100_000


def lumped_stiffness_blocks(mesh: Mesh, tensor: Array | None) -> Array:
    """∫ ∇φᵢ·H∇φⱼ over each owned cell; on quadrilaterals and hexahedra, by a sum over the corners.

    Their exact integral hardly resists a chequerboard. Beside a lumped mass, that would add 70%
    to the variance of the default field in space, with four cells to the length 1/τ.
    """
    blocks = stiffness_blocks(mesh, 1, tensor)
    corners = basix.geometry(mesh.dolfinx.basix_cell())
    if len(corners) == mesh.dim + 1:
        return blocks
    share = abs(ufl.JacobianDeterminant(mesh.dolfinx)) / len(corners)
    gradient = ufl.sqrt(share) * ufl.grad(ufl.TestFunction(mesh.lagrange(1)))
    expression = compile_expression(gradient, corners, mesh.comm)
    for start in range(0, mesh.cell_count, _CHUNK_CELLS):
        cells = np.arange(start, min(start + _CHUNK_CELLS, mesh.cell_count), dtype=np.int32)
        gradients = expression.eval(mesh.dolfinx, cells)
        with np.errstate(invalid="ignore"):
            fluxes = gradients if tensor is None else tensor @ gradients
            summed = np.einsum("cqxi,cqxj->cij", gradients, fluxes, optimize=True)
        size = np.abs(blocks[cells]).max(axis=(1, 2), keepdims=True)
        summed[np.abs(summed) < 1e-13 * size] = 0.0
        # At a corner that is nearly flat the gradient is unbounded, so that cell stays exact.
        regular = (np.abs(summed) < 20 * size).all(axis=(1, 2))
        blocks[cells[regular]] = summed[regular]
    return blocks
