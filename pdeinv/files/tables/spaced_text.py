"""Tables separated by spaces, whose names and headers have spaces of their own."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from pdeinv.core.errors import notice
from pdeinv.files.tables.numerals import is_missing, is_number

_GAP = re.compile(r"[ \t]{2,}|\t")
_SINGLE_SPACE = re.compile(r"[^\s\d] \S|\S [^\s\d.+-]")  # beside a word


def aligned_cells(lines: Sequence[str]) -> dict[int, list[str]]:
    """Lines' cells by index, if only gaps of several spaces cut a header and its rows alike."""
    gapped = (line.strip() for line in lines if "  " in line or "\t" in line)
    if not any(map(_SINGLE_SPACE.search, gapped)) or any('"' in line for line in lines):
        return {}
    cut = [_GAP.split(line.strip()) for line in lines]
    body = [index for index, cells in enumerate(cut) if len(cells) > 1 and _has_number(cells)]
    if not body:
        return {}
    width = Counter(len(cut[index]) for index in body).most_common(1)[0][0]
    header = [index for index in range(body[0]) if len(cut[index]) == width][:1]
    table = [*header, *range(body[0], body[-1] + 1)]
    if (
        not header
        or len({len(lines[index].split()) for index in table}) == 1
        or any(len(cut[index]) != width for index in table)
        or any(_joins_numbers(cell) for index in body for cell in cut[index] if " " in cell)
    ):
        return {}
    return {index: cells for index, cells in enumerate(cut) if len(cells) == width}


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _joins_numbers(cell: str) -> bool:
    first, *rest = cell.split()
    return not _is_text(first, rest)


def _is_text(first: str, rest: Sequence[str]) -> bool:
    """ "MW 1" and "Old mill" are names, but "B1 20" and "A 0.5" are a name and a number."""
    if is_number(first) or is_missing(first):
        return False
    return all(
        not is_number(word) or (word.isdigit() and not before[-1].isdigit())
        for before, word in zip([first, *rest], rest, strict=False)
    )


def joined_text(
    cells: list[str], width: int, used: Collection[int]
) -> tuple[list[str], int] | None:
    """A row's `width` cells, if its surplus words belong to just one unused column; and which."""
    surplus, found = len(cells) - width, []
    for index in range(width):
        words = cells[index : index + surplus + 1]
        row = [*cells[:index], " ".join(words), *cells[index + surplus + 1 :]]
        numeric = all(is_number(row[i]) or is_missing(row[i]) for i in used)
        if numeric and index not in used and _is_text(words[0], words[1:]):
            found.append((row, index))
    return found[0] if len({tuple(row[i] for i in used) for row, _ in found}) == 1 else None


def notice_doubtful_names(place: str, joined: Sequence[tuple[list[str], int]]) -> None:
    """In "A 10 20 30 5", the 10 may be a coordinate, and the 5 a column without a header.

    Args:
        joined: What `joined_text` gave, if it was needed for every row.
    """
    names = [cells[index].rpartition(" ") for cells, index in joined]
    following = ["".join(cells[index + 1 : index + 2]) for cells, index in joined]
    numbered = all(number.isdigit() for _, _, number in names)
    if (
        numbered
        and len({stem for stem, _, _ in names}) == len(names)
        and all(cell.lstrip("-").isdigit() for cell in following)
    ):
        notice(
            f"{place}: '{''.join(names[0])}' was read as one name, since the row has more cells "
            "than the header. Put quotation marks round such names, or name every column."
        )
