"""Numbers and places, as messages give them."""

from collections.abc import Iterable, Sequence


def rounded(number: float) -> str:
    """Two digits, or a whole number where an exponent would be harder to read."""
    return f"{number:{',.0f' if 10 <= abs(number) < 1e6 else '.2g'}}"


def point_text(point: Iterable[float], digits: int = 9) -> str:
    """By default with digits enough to find a node. Whole units are never rounded away."""
    values = [float(x) for x in point]
    shown = [x if abs(x) > 1e-14 * max(map(abs, values)) else 0.0 for x in values]
    whole = 10.0 ** (digits - 1)
    return (
        f"({', '.join(f'{x:.0f}' if whole <= abs(x) < 1e9 else f'{x:.{digits}g}' for x in shown)})"
    )


def near_text(point: Iterable[float]) -> str:
    """A place that need not be found exactly."""
    return point_text(point, digits=4)


def names_text(kind: str, names: Iterable[str]) -> str:
    """Such as " (region 'clay')" for the kind "region"; empty without names."""
    quoted = [f"'{name}'" for name in names]
    listed = ", ".join(quoted[:5]) + ", ..." * (len(quoted) > 5)
    return f" ({kind} {listed})" if quoted else ""


def listing(items: Sequence[str], most: int = 5) -> str:
    more = f"; and {len(items) - most:,} more" if len(items) > most else ""
    return "; ".join(items[:most]) + more


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """The lines of a table. `sides` has a "<" or a ">" for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, sides, widths, strict=True) for row in rows)
    return ["  ".join(f"{text:{side}{n}}" for text, side, n in row).rstrip() for row in cells]
