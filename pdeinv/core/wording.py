"""Numbers and places, as messages give them."""

from collections.abc import Iterable, Sequence


def rounded(number: float) -> str:
    """Two digits, or a whole number where an exponent would be harder to read."""
    return f"{number:{',.0f' if 10 <= abs(number) < 1e6 else '.2g'}}"


def point_text(point: Iterable[float]) -> str:
    """With digits enough for UTM coordinates."""
    return f"({', '.join(f'{x:.0f}' if 1e3 <= abs(x) < 1e9 else f'{x:.4g}' for x in point)})"


def listing(items: Sequence[str], most: int = 5) -> str:
    more = f"; and {len(items) - most:,} more" if len(items) > most else ""
    return "; ".join(items[:most]) + more
