"""Words for a place in a mesh."""

from collections.abc import Iterable

import numpy as np

from pdeinv.core.arrays import Array


def point_text(point: Array) -> str:
    shown = np.where(np.abs(point) > 1e-14 * np.abs(point).max(), point, 0.0)
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in shown)})"


def names_text(kind: str, names: Iterable[str]) -> str:
    """Such as " (region 'clay')" for the kind "region"; empty without names."""
    quoted = [f"'{name}'" for name in names]
    listed = ", ".join(quoted[:5]) + ", ..." * (len(quoted) > 5)
    return f" ({kind} {listed})" if quoted else ""
