"""Checks that the boundary conditions determine the head, and that it means something."""

from collections.abc import Mapping, Sequence
from typing import Any

from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.fem.integrals import Data
from pdeinv.fem.mesh import FAR, WHOLE_BOUNDARY, Mesh, has_far_edge
from pdeinv.models.steady.experiments import Experiment, by_name

_RIVER_KEYS = "stage", "conductance"


def checked_rivers(rivers: Any) -> Mapping[str, Mapping[str, Any]]:
    for name, river in (rivers := by_name("rivers", rivers)).items():
        for key in by_name(f"The river '{name}'", river):
            if key not in _RIVER_KEYS:
                raise unknown_name("setting of a river", key, _RIVER_KEYS)
        if len(river or ()) < len(_RIVER_KEYS):
            raise InputError(f"The river '{name}' needs both a stage and a conductance.")
    return rivers


def fixed_heads(
    dirichlet: Any, rivers: Mapping[str, Any], experiments: Sequence[Experiment]
) -> Mapping[str, Data]:
    """`dirichlet` with its default."""
    fluxes = [name for experiment in experiments for name in experiment.flux]
    if dirichlet is None and not fluxes and not rivers:
        return {WHOLE_BOUNDARY: 0.0}
    if not (dirichlet := by_name("dirichlet", dirichlet)) and not rivers:
        raise InputError(
            "dirichlet must name a boundary, unless there are rivers: fluxes alone leave p "
            "undetermined."
        )
    if both := [name for name in fluxes if name in dirichlet or WHOLE_BOUNDARY in dirichlet]:
        raise InputError(f"The boundary '{both[0]}' has both a dirichlet value and a flux.")
    return dirichlet


def notice_far_edge(
    mesh: Mesh, dirichlet: Mapping[str, Data], experiments: Sequence[Experiment]
) -> None:
    """Unlike a pumping test's cone, a steady one reaches the edge, however far away that is."""
    if not has_far_edge(mesh) or mesh.comm.rank > 0:
        return
    if FAR in dirichlet or WHOLE_BOUNDARY in dirichlet:
        cause = "The head is fixed on"
    elif any(e.source or {FAR, WHOLE_BOUNDARY} & {*e.flux, *e.stages} for e in experiments):
        cause = "Water flows in as far out as"
    else:
        return
    span = (mesh.bounds[1] - mesh.bounds[0]).max()
    notice(
        f"{cause} the edge '{FAR}' of a mesh that is {span:.4g} across. Steady heads depend on "
        "that size, which is not the aquifer's. Give the mesh an outline that follows the "
        "aquifer's real boundaries."
    )
