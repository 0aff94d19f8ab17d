import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.meshes.reading import read_mesh_data

FIXTURES = Path(__file__).parent / "fixtures"
FILES = sorted(path.name for path in FIXTURES.iterdir() if path.suffix in (".msh", ".xdmf"))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)

# Four triangles round a centre, and a node that none of them uses.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.4, 0.6, 0], [7, 7, 7]])
CELLS = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes")


def gmsh_file(version, binary, tags, points, cells):
    """A file without physical groups, laid out as the Gmsh manual describes."""

    def record(codes, *values):
        if binary:
            return struct.pack("=" + codes, *values)
        return " ".join(map(repr, values)).encode() + b"\n"

    count = len(tags)
    if version == "2.2":
        nodes = b"%d\n" % count
        nodes += b"".join(record("i3d", tag, *xyz) for tag, xyz in zip(tags, points, strict=True))
        elements = b"4\n" + (record("3i", 2, 4, 0) if binary else b"")
        for cell in cells:
            elements += record("4i", 1, *cell) if binary else record("", 1, 2, 0, *cell)
    else:
        nodes = record("4Q", 1, count, min(tags), max(tags)) + record("3iQ", 2, 1, 0, count)
        nodes += record(f"{count}Q", *tags) + b"".join(record("3d", *xyz) for xyz in points)
        elements = record("4Q", 1, 4, 1, 4) + record("3iQ", 2, 1, 2, 4)
        elements += b"".join(record("4Q", 1, *cell) for cell in cells)
    start = f"{version} {int(binary)} 8\n".encode() + (record("i", 1) if binary else b"")
    sections = {b"MeshFormat": start, b"Nodes": nodes, b"Elements": elements}
    return b"".join(b"$%b\n%b\n$End%b\n" % (name, body, name) for name, body in sections.items())


@seeded
@given(
    version=st.sampled_from(["2.2", "4.1"]),
    binary=st.booleans(),
    tags=st.lists(st.integers(0, 7) | st.integers(0, 9999), min_size=6, max_size=6, unique=True),
    origin=st.sampled_from([(0, 0, 0), (512345.678, 5403210.987, 0), (-3, 2, 118.5)]),
    scale=st.sampled_from([1e-3, 1, 5e3]),
)
def test_node_numbers_origin_and_scale_do_not_matter(folder, version, binary, tags, origin, scale):
    points = origin + scale * POINTS
    content = gmsh_file(version, binary, tags, points.tolist(), np.array(tags)[CELLS].tolist())
    (folder / "a.msh").write_bytes(content)
    mesh = read_mesh_data(folder / "a.msh")
    assert_array_equal(mesh.points[mesh.cells], points[CELLS, :2])
    assert (len(mesh.points), mesh.boundaries, mesh.regions) == (5, {}, {})


@seeded
@given(name=st.sampled_from(FILES), fraction=st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_refused(folder, name, fraction):
    raw = (FIXTURES / name).read_bytes().rstrip()
    (folder / name).write_bytes(raw[: int(fraction * len(raw))])
    with pytest.raises(InputError, match=name), warnings.catch_warnings():
        warnings.simplefilter("ignore", PdeinvWarning)
        read_mesh_data(folder / name)


@pytest.mark.filterwarnings("ignore:.*names physical groups")
@seeded
@given(name=st.sampled_from([name for name in FILES if "binary" not in name]), data=st.data())
def test_a_lost_line_gives_the_same_cells_or_an_input_error(folder, name, data):
    lines = (FIXTURES / name).read_bytes().splitlines(keepends=True)
    del lines[data.draw(st.integers(0, len(lines) - 1))]
    (folder / name).write_bytes(b"".join(lines))
    try:
        mesh = read_mesh_data(folder / name)
    except InputError as error:
        assert name in str(error)
    else:
        whole = read_mesh_data(FIXTURES / name)
        assert_array_equal(mesh.points[mesh.cells], whole.points[whole.cells])
