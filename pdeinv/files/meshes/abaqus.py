"""Abaqus's .inp files. meshio knows few of their element types, and none of their surfaces."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.meshes.blocks import Content, Group, check_cell_count, node_set, positions
from pdeinv.files.meshes.elements import add_group, block_of, sides
from pdeinv.files.meshes.sources import numbers, with_includes

INCLUDE = re.compile(r'^\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"\n]+?)"?[ \t]*$', re.I | re.M)
# The families of element types in each dimension, and the number of nodes in their names.
_FAMILIES = {
    1: re.compile(r"(?:T[23]D|DCC?1D|R2D|RB[23]D|RAX)(\d)|(?:B|PIPE)[23]\d"),
    2: re.compile(r"(?:CPEG?|CPS|[AD]?CG?AX|(?:DCC?|AC|COH)2D|(?:SFM|M|R)3D|STRI|D?S)(\d)"),
    3: re.compile(r"(?:(?:[ADE]?C|DCC|COH|Q)3D|SC)(\d+)"),
}


def read_abaqus(path: Path) -> Content:
    cards = list(_cards(with_includes(path, INCLUDE)[0]))
    instances = [body for keyword, _, body in cards if keyword == "INSTANCE"]
    if instances[1:] or "".join(instances).strip() or sum(c[0] == "PART" for c in cards) > 1:
        raise InputError(
            f"{path} assembles or moves parts. Merge them, and write the file again with the "
            "model's attribute 'Do not use parts and assemblies in input files'."
        )
    sets: dict[str, dict[str, IntArray]] = {"NSET": {}, "ELSET": {}}
    shown: dict[tuple[str, str], str] = {}

    def extend(kind: str, options: dict[str, str], members: IntArray) -> None:
        if name := options.get(kind):
            sets[kind][name.upper()] = np.append(sets[kind].get(name.upper(), members[:0]), members)
            if "INTERNAL" not in options:
                shown.setdefault((kind, name.upper()), name)

    def listed(kind: str, words: list[str]) -> IntArray:
        """Numbers, and the members of sets. An instance's name may stand before either."""
        words = [w if w in sets[kind] else w.rpartition(".")[2] for w in words]
        own = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        return np.concatenate([own, *(sets[kind][word] for word in words if not word.isdigit())])

    tables = [(options, _table(body, float)) for word, options, body in cards if word == "NODE"]
    if not tables:
        raise InputError(f"{path} is not an Abaqus mesh: it has no *NODE line.")
    for options, table in tables:
        extend("NSET", options, table[:, 0].astype(np.int64))
    nodes = np.vstack([np.pad(t[:, :4], [(0, 0), (0, 4 - t[:, :4].shape[1])]) for _, t in tables])
    labels, points = nodes[:, 0].astype(np.int64), nodes[:, 1:]

    blocks, elements, marks = [], [], []
    for keyword, options, body in cards:
        if keyword == "ELEMENT":
            kinds = {d: m for d, f in _FAMILIES.items() if (m := f.match(options["TYPE"].upper()))}
            if not kinds:
                notice(f"{path}: the elements of type {options['TYPE']} were ignored.")
                extend("ELSET", options, labels[:0])
                continue
            dimension, match = kinds.popitem()
            table = _table(body, np.int64, int(match[1] or -1) + 1)
            blocks.append(block_of(dimension, positions(labels, table[:, 1:]), points))
            elements.append(table[:, 0])
            extend("ELSET", options, table[:, 0])
        elif keyword in sets and "GENERATE" in options:
            for first, last, *step in _table(body, np.int64):
                check_cell_count(path, (last - first) // max([1, *step]))
                extend(keyword, options, np.arange(first, last + 1, *step))
        elif keyword in sets:
            extend(keyword, options, listed(keyword, _words(body)))
    for options, body in (card[1:] for card in cards if card[0] == "SURFACE"):
        kind, name = options.get("TYPE", "ELEMENT").upper(), options["NAME"]
        lines = [words for words in map(_words, body.splitlines()) if words]
        if kind == "NODE":
            marks.append(node_set(name, positions(labels, listed("NSET", [w[0] for w in lines]))))
        elif kind == "ELEMENT":
            for side in sorted({words[-1] for words in lines}):
                chosen = listed("ELSET", [words[0] for words in lines if words[-1] == side])
                if re.fullmatch(r"[SE]\d", side):
                    facets = np.full(len(chosen), int(side[1]) - 1)
                    for block, own in zip(blocks, elements, strict=True):
                        marks += sides(block, own, Group(0, name), chosen, facets)
                else:  # the elements themselves
                    add_group(blocks, elements, Group(0, name), chosen)
    for number, ((kind, key), name) in enumerate(shown.items()):
        if kind == "ELSET":
            add_group(blocks, elements, Group(number, name), sets[kind][key])
        else:
            marks.append(node_set(name, positions(labels, sets[kind][key])))
    return Content(points, blocks + marks)


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each keyword, its options, and the lines below it."""
    for card in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))[1:]:
        head, _, body = card.partition("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        named = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if body.strip() or keyword.strip().upper() not in ("NODE", "ELEMENT"):
            yield keyword.strip().upper(), named, body


def _words(text: str) -> list[str]:
    words = (word.strip().strip('"') for word in re.split("[,\n]", text.upper()))
    return [word for word in words if word]


def _table(body: str, kind: type, width: int = 0) -> Any:
    """Rows of `width` numbers, by default as many as the first line has."""
    body = body.replace(",", " ").strip()
    return numbers(body, kind).reshape(-1, width or len(body.partition("\n")[0].split()))
