"""The .mdpa files of Kratos. meshio ignores their node numbers and groups, and guesses types."""

import re
from pathlib import Path

import numpy as np

from pdeinv.files.meshes.blocks import Block, Content, Group, node_set, numbered_groups, positions
from pdeinv.files.meshes.elements import add_group, block_of
from pdeinv.files.meshes.sources import numbers, text_of

_DIMENSIONS = {"Point": 0, "Line": 1, "Triangle": 2, "Quadrilateral": 2, "Surface": 2, "Shell": 2}


def read_kratos(path: Path) -> Content:
    text = re.sub("//.*", "", text_of(path))
    _, *parts = re.split(r"(?m)^\s*(Begin|End)[ \t]+(\w+)[ \t]*(\S*)", text)
    sections = list(zip(parts[::4], parts[1::4], parts[2::4], parts[3::4], strict=True))
    if 2 * parts[::4].count("End") != len(sections):
        raise EOFError("a section has no End")
    nodes = numbers(" ".join(s[3] for s in sections if s[1] == "Nodes")).reshape(-1, 4)
    labels, points = nodes[:, 0].astype(np.int64), nodes[:, 1:]

    blocks: dict[str, list[Block]] = {"Elements": [], "Conditions": [], "Nodes": []}
    own: dict[str, list[np.ndarray]] = {"Elements": [], "Conditions": []}
    part = ""
    for _, kind, name, body in (section for section in sections if section[0] == "Begin"):
        if kind in own and body.strip():
            table = numbers(body, np.int64).reshape(len(body.strip().splitlines()), -1)
            space = int(re.findall(r"([23])D", name)[0]) - (kind == "Conditions")
            named = [d for word, d in _DIMENSIONS.items() if re.search(f"{word}(?![a-z])", name)]
            block = block_of([*named, space][0], positions(labels, table[:, 2:]), points)
            block.groups = numbered_groups(table[:, 1], lowest=1)
            blocks[kind].append(block)
            own[kind].append(table[:, 0])
        elif kind == "SubModelPart":
            part = name
        elif kind == "SubModelPartNodes":
            blocks["Nodes"].append(node_set(part, positions(labels, numbers(body, np.int64))))
        elif (kind := kind.removeprefix("SubModelPart")) in own:
            add_group(blocks[kind], own[kind], Group(0, part), numbers(body, np.int64))
    return Content(points, [block for listed in blocks.values() for block in listed])
