"""Gmsh's .msh files, versions 2.2, 4.0 and 4.1, as text or binary.

meshio decodes the nodes and the elements, from a copy that holds nothing else. The physical
groups are read here, because meshio keeps one group for each entity and one dimension for each
name, and fails if only some entities are in a group.
"""

import re
import struct
from pathlib import Path

import numpy as np

from pdeinv.core.errors import InputError, notice
from pdeinv.core.limits import check_limit
from pdeinv.files.meshes.blocks import Block, Content, Group, rows_by_label
from pdeinv.files.meshes.sources import unpacked
from pdeinv.files.meshes.through_meshio import meshio_module
from pdeinv.files.text import check_unpacked_size, decode_text, temporary_copy

_SECTION_START = re.compile(rb"\$(?!End)(\w+)[ \t\r]*\n")
_BINARY_FORMAT = re.compile(rb"\$MeshFormat\s+[\d.]+ 1 \d+\r?\n")
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)
_BINARY_NODE = np.dtype([("tag", "i4"), ("point", "f8", 3)])


class _Fields:
    """Reads the numbers of a section one after another, by `struct`'s codes."""

    def __init__(self, section: bytes, binary: bool) -> None:
        self.section, self.binary, self.position = section, binary, 0
        self.words = re.finditer(rb"\S+", section)

    def take(self, code: str, count: int) -> list[int]:
        """The next `count` integers. Doubles, which nothing here needs, are skipped."""
        if self.binary:
            values = struct.unpack_from(f"={count}{code}", self.section, self.position)
            self.position += struct.calcsize(f"={count}{code}")
        else:
            words = [next(self.words) for _ in range(count)]
            self.position = words[-1].end() if words else self.position
            values = tuple(word[0] for word in words)
        return [] if code == "d" else [int(value) for value in values]


def read_gmsh(path: Path) -> Content:
    sections, binary = _sections(path)
    version, _, word_size = sections["MeshFormat"].decode("latin-1").split()[:3]
    modern, early = version in ("4", "4.0", "4.1"), version in ("4", "4.0")
    if not (version.startswith("2") or (modern and word_size == "8")):
        raise InputError(
            f"{path} is in Gmsh's format {version} with words of {word_size} bytes. Save it as "
            "version 4.1 or 2.2, such as with `gmsh FILE -save -format msh22 -o NEW.msh`."
        )
    if "PartitionedEntities" in sections:
        raise InputError(f"{path} is partitioned. Save it whole: pdeinv partitions it itself.")
    if "ParametricNodes" in sections:
        raise InputError(f"{path} has parametric coordinates. Save it without Mesh.SaveParametric.")
    if "Nodes" not in sections or "Elements" not in sections:
        raise InputError(f"{path} lacks $Nodes or $Elements: it is cut short, or holds no mesh.")
    element_count = _checked_count(path, sections, "Elements", modern, binary)
    if element_count == 0:
        return Content(np.empty((0, 3)), [])
    _checked_count(path, sections, "Nodes", modern, binary)
    if early:  # meshio takes a plain 4 for 4.1.
        sections["MeshFormat"] = b"4.0 " + sections["MeshFormat"].split(None, 1)[1]
    else:
        renumber = _nodes_for_meshio_41 if modern else _nodes_for_meshio_22
        sections["Nodes"] = renumber(path, sections["Nodes"], binary)
    if not (modern or binary):
        _check_element_lines(path, sections["Elements"])

    needed = (b"MeshFormat", b"Nodes", b"Elements")
    parts = (b"$%b\n%b$End%b\n" % (name, sections[name.decode()], name) for name in needed)
    with temporary_copy(parts) as copy:
        mesh = meshio_module("gmsh").read(copy)
    if (found := sum(map(len, mesh.cells))) != element_count:
        raise InputError(f"{path} announces {element_count:,} elements, but lists {found:,}.")

    listed = _NAME.findall(decode_text(sections.get("PhysicalNames", b""), path))
    names = {(int(dimension), int(number)): name.strip() for dimension, number, name in listed}
    entities = _entity_groups(sections["Entities"], binary, early) if "Entities" in sections else {}
    labels = mesh.cell_data.get("gmsh:geometrical" if modern else "gmsh:physical")
    blocks = [Block(cells.type, cells.data) for cells in mesh.cells]
    for block, block_labels in zip(blocks, labels or (), strict=False):
        for label, rows in rows_by_label(block_labels):
            numbers = entities.get((block.dimension, label), []) if modern else [label]
            # A negative number marks an entity whose direction is reversed, and 0 marks no group.
            for number in {abs(number) for number in numbers} - {0}:
                name = names.get((block.dimension, number)) or str(number)
                block.groups[Group(number, name)] = rows
    if names and not any(block.groups for block in blocks):
        notice(
            f"{path} names physical groups, but puts no element in any. Gmsh does that when it "
            "saves all elements in format 2.2: save without -save_all, or in format 4.1."
        )
    return Content(mesh.points, blocks)


def _sections(path: Path) -> tuple[dict[str, bytes], bool]:
    """What stands between each $Name and its $EndName, and whether the file is binary."""
    raw = unpacked(path)
    binary = _BINARY_FORMAT.search(raw, 0, 10_000) is not None
    if not binary:
        raw = re.sub(r"\n\s*\n", "\n", decode_text(raw, path)).encode()
    sections = {}
    position = 0
    while start := _SECTION_START.search(raw, position):
        name = start[1].decode()
        end = raw.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"{path} is cut short: its ${name} section has no $End{name}.")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"{path} has two ${name} sections. Save it from Gmsh as one mesh.")
        sections[name] = raw[start.end() : end].rstrip(b" \t")
        position = end + len(f"$End{name}")
    if "MeshFormat" not in sections:
        raise InputError(f"{path} is not a Gmsh mesh: it has no $MeshFormat section.")
    return sections, binary


def _checked_count(
    path: Path, sections: dict[str, bytes], name: str, modern: bool, binary: bool
) -> int:
    """The number of nodes or elements that a section announces, if it can hold so many."""
    count = _Fields(sections[name], binary and modern).take("Q", 2 if modern else 1)[-1]
    if name == "Elements":
        check_limit("MESH_CELLS", count, f"The number of cells and facets in {path}")
    if not 0 <= count <= len(sections[name]) / 4:
        raise InputError(f"{path} is damaged: its ${name} section is too short for {count:,}.")
    return count


def _check_element_lines(path: Path, section: bytes) -> None:
    """meshio takes a cell's nodes from the end of its line, whatever the line's length."""
    count, *lines = section.splitlines()
    if int(count) != len(lines):
        raise InputError(f"{path} announces {int(count):,} elements, but lists {len(lines):,}.")
    node_counts: dict[bytes, int] = {}
    for line in lines:
        words = line.split()
        nodes = len(words) - 3 - int(words[2])
        if node_counts.setdefault(words[1], nodes) != nodes:
            raise InputError(
                f"{path}: element {int(words[0])} has {nodes} nodes, but others of its type "
                f"have {node_counts[words[1]]}."
            )


# meshio looks node n up at index n - 1 of a table as long as the highest number, so that a node 0
# is taken for the last one. The next two functions add a spare last node, which no cell uses.


def _nodes_for_meshio_41(path: Path, section: bytes, binary: bool) -> bytes:
    fields = _Fields(section, binary)
    blocks, count, lowest, highest = fields.take("Q", 4)
    if binary:
        complete = section[32 + 20 * blocks + 32 * count :] in (b"\n", b"\r\n")
    else:
        complete = len(section.split()) == 4 * (1 + blocks + count)
    if not complete:
        raise InputError(
            f"{path}: $Nodes does not hold the {count:,} nodes that it announces. The file is "
            "damaged, or was saved with parametric coordinates (Mesh.SaveParametric)."
        )
    _check_highest_node(path, highest, 8)
    if lowest > 0:
        return section
    start = (blocks + 1, count + 1, 0, highest + 1, 0, 0, 0, 1, highest + 1, 0, 0, 0)
    packed = struct.pack("=4Q3i2Q3d", *start) if binary else " ".join(map(str, start)).encode()
    return packed + section[fields.position :]


def _nodes_for_meshio_22(path: Path, section: bytes, binary: bool) -> bytes:
    header, _, body = section.partition(b"\n")
    count = int(header)
    if binary:
        nodes = np.frombuffer(body, _BINARY_NODE, count)
        tags = nodes["tag"]
    else:
        tags = np.array([int(line.split(None, 1)[0]) for line in body.splitlines()])
    if len(tags) != count or len(np.unique(tags)) != count or tags.min() < 0:
        raise InputError(f"{path} announces {count:,} nodes, but does not number so many.")
    spare = int(tags.max()) + 1
    _check_highest_node(path, spare - 1, _BINARY_NODE.itemsize if binary else 4)
    if not binary:
        return f"{count + 1}\n{spare} 0 0 0\n".encode() + body
    # In a binary file meshio also insists on the numbers 1, 2, 3, ... without gaps.
    filled = np.empty(spare, _BINARY_NODE)
    filled["tag"], filled["point"] = np.arange(1, spare + 1), np.nan
    filled["point"][tags - 1] = nodes["point"]
    return f"{spare}\n".encode() + filled.tobytes() + b"\n"


def _check_highest_node(path: Path, number: int, bytes_each: int) -> None:
    try:
        check_unpacked_size(path, number * bytes_each)
    except InputError as error:
        raise InputError(
            f"{path} numbers its nodes up to {number:,}; renumber them from 1. {error}"
        ) from None


def _entity_groups(section: bytes, binary: bool, early: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each (dimension, entity), in version 4.1 or if `early` in 4.0."""
    fields = _Fields(section, binary)
    groups = {}
    for dimension, count in enumerate(fields.take("Q", 4)):
        for _ in range(count):
            (entity,) = fields.take("i", 1)
            fields.take("d", 6 if dimension or early else 3)  # its bounding box
            groups[dimension, entity] = fields.take("i", *fields.take("Q", 1))
            if dimension:
                fields.take("i", *fields.take("Q", 1))  # the entities that bound it
    return groups
