"""Size limits, checked before anything large is allocated."""

import os

from pdeinv.core.errors import InputError

DEFAULTS = {
    "MESH_CELLS": 50_000_000,
    "STORED_VALUES": 1_000_000_000,
    "FILE_BYTES": 2_000_000_000,
    "PRIOR_DEPTH": 8,
    "DENSE_POINTS": 20_000,
    "GENERATED_CELLS": 500_000,
    "MESH_SENSORS": 5_000,
    "OUTLINE_POINTS": 200_000,
    "CANDIDATES": 10_000,
    "CANDIDATE_VALUES": 100_000_000,
}


def limit(name: str) -> int:
    """One of `DEFAULTS`, or what the environment sets instead."""
    text = os.environ.get(f"PDEINV_MAX_{name}", DEFAULTS[name])
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise InputError(f"PDEINV_MAX_{name} must be a number, not '{text}'.") from None


def check_limit(name: str, amount: float, what: str) -> None:
    """Refuse an `amount` above a limit. `what` completes "... is N", such as "The cell count"."""
    if amount > (allowed := limit(name)):
        raise InputError(
            f"{what} is {int(amount):,}, above the limit of {allowed:,}. "
            f"To raise the limit, set the environment variable PDEINV_MAX_{name}."
        )
