"""Other programs' formats: as meshio writes them, and with the groups that it does not keep."""

import gzip
import shutil
import warnings

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import netcdf_file

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.meshes.formats import format_of
from pdeinv.files.meshes.reading import companion_files, read_mesh_data
from tests.files.mesh_measures import NODES, SOLIDS, TRIANGLES, sizes

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

FLAT = (NODES[:6], [("triangle", TRIANGLES)])
TETRAHEDRON = (NODES[[0, 2, 3, 6]] * [6, 1, 1], [("tetra", [[0, 1, 2, 3]])])
WITH_SOLIDS = """msh f3grid mdpa vtk vtu xdmf inp avs hmf med mesh meshb bdf vol vol.gz post dato.gz
su2 dat lb8.ugrid"""
# meshio needs netCDF4 to write Exodus, and under NumPy 2 it cannot write UGRID as text.
WRITTEN = {
    **{f"a.{end}": FLAT for end in ("ply", "stl", "obj", "off", "wkt", "xml", "h5m")},
    **dict.fromkeys(("a.cgns", "a.node"), TETRAHEDRON),
    **{f"a.{end}": (NODES, SOLIDS) for end in WITH_SOLIDS.split()},
}


def write(path, points, cells, **data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        meshio.write(path, meshio.Mesh(points.copy(), cells, **data))
    return path


def test_every_ending_that_meshio_reads_has_a_reader(tmp_path):
    endings = set(meshio.extension_to_filetypes) - {".svg"}
    assert [end for end in endings if format_of(tmp_path / f"a{end}") is None] == []


@pytest.mark.parametrize("name", WRITTEN)
def test_a_file_from_meshio_has_its_size_and_half_of_it_has_not(tmp_path, name):
    path = write(tmp_path / name, *WRITTEN[name])
    assert sizes(read_mesh_data(path))[0] == 2
    raw = path.read_bytes()
    for share in (0.1, 0.3, 0.5):  # Several of meshio's own readers never return from these.
        path.write_bytes(raw[: int(share * len(raw))])
        with pytest.raises(InputError, match=name):
            read_mesh_data(path)


@pytest.mark.parametrize(
    ("name", "array"),
    [
        *(("a.mesh", "medit:ref"), ("a.meshb", "medit:ref"), ("a.bdf", "nastran:ref")),
        *(("a.avs", "avsucd:material"), ("a.med", "cell_tags")),
    ],
)
def test_numbers_on_cells_and_facets_become_groups(tmp_path, name, array):
    cells, marks = [*SOLIDS, ("quad", [[0, 3, 9, 6]])], [[3], [4, 4], [7]]
    path = write(tmp_path / name, NODES, cells, cell_data={array: marks})
    assert sizes(read_mesh_data(path)) == (2, {"3": 1, "4": 1}, {"7": 1})


def test_a_med_family_lists_its_groups(tmp_path):
    tags = {"cell_tags": [[-1], [-2, -2], [-3]]}
    mesh = meshio.Mesh(NODES, [*SOLIDS, ("quad", [[0, 3, 9, 6]])], cell_data=tags)
    mesh.cell_tags = {-1: ["sand", "rock"], -2: ["rock"], -3: ["west"]}
    mesh.point_data["point_tags"], mesh.point_tags = (NODES[:, 2] == 1).astype(int), {1: ["top"]}
    mesh.write(tmp_path / "a.med")
    found = sizes(read_mesh_data(tmp_path / "a.med"))
    assert found == (2, {"rock": 2, "sand": 1}, {"west": 1, "top": 2})


def lines(rows, start=None, step=1, gap=" "):
    """Rows of numbers as text, each after its own number if there is a `start`."""
    numbered = ([] if start is None else [start + step * n] for n in range(len(rows)))
    return "".join(
        gap.join(f"{value:g}" for value in [*number, *row]) + "\n"
        for number, row in zip(numbered, rows, strict=True)
    )


PLAN, ONES = NODES[:6, :2], np.array(TRIANGLES) + 1
SAND_AND_WEST = (2, {"sand": 1}, {"west": 1})
DOLFIN = (
    '<dolfin><mesh celltype="triangle" dim="2"><vertices size="6">'
    + "".join(f'<vertex index="{n}" x="{x}" y="{y}"/>' for n, (x, y) in enumerate(PLAN))
    + '</vertices><cells size="4">'
    + "".join(
        f'<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}"/>'
        for n, (a, b, c) in enumerate(TRIANGLES)
    )
    + "</cells></mesh></dolfin>"
)


def mesh_function(dimension, values):
    entities = "".join(f'<entity index="{n}" value="{v}"/>' for n, v in enumerate(values))
    return (
        f'<dolfin><mesh_function type="uint" dim="{dimension}">{entities}</mesh_function></dolfin>'
    )


# The first file of each is the one to name.
TYPED = {
    "abaqus": (
        {
            "a.inp": "*Part, name=P\n*INCLUDE, INPUT=nodes.txt\n*Element, type=DC2D4, elset=sand\n"
            "** a comment\n7, 10, 20,\n50, 40\n*ELEMENT, TYPE=CPE3\n8,20,30,60\n9,20,60,50\n"
            "*End Part\n*Instance, name=P-1, part=P\n*End Instance\n"
            "*Nset, nset=south, generate\n10, 30, 10\n*Elset, elset=_w, internal\n7,\n"
            "*Surface, type=ELEMENT, name=west\n_W, S4\n*Surface, name=east\nP-1.8, S2\n",
            "nodes.txt": "*Node\n" + lines(PLAN, 10, 10, ", "),
        },
        (2, {"sand": 1}, {"west": 1, "east": 1, "south": 2}),
    ),
    "su2": (
        {
            "a.su2": f"NDIME= 2\nNELEM= 4\n{lines(TRIANGLES, 5, 0)}NPOIN= 6\n{lines(PLAN)}"
            "NMARK= 2\nMARKER_TAG= west\nMARKER_ELEMS= 1\n3 0 3\n"
            "MARKER_TAG= 1\nMARKER_ELEMS= 2\n3 0 1\n3 1 2"
        },
        (2, {}, {"west": 1, "1": 2}),
    ),
    "triangle": (
        {
            "a.1.ele": "4 3 1\n" + lines(np.column_stack([ONES, [5, 5, 6, 6]]), 1) + "# made by\n",
            "a.1.node": "6 2 0 0\n" + lines(PLAN, 1),
            "a.1.poly": "0 2 0 1\n2 1\n1 1 4 2\n2 2 5 0\n0\n",
        },
        (2, {"5": 1, "6": 1}, {"2": 1}),
    ),
    "tetgen": (
        {
            "a.node": "4 3 0 0\n" + lines(TETRAHEDRON[0], 0),
            "a.ele": "1 4 0\n0 0 1 2 3\n",
            "a.face": "1 1\n0 0 2 3 -1\n",
        },
        (2, {}, {"-1": 0.5}),
    ),
    # The edge from node 0 to node 3 is the second when sorted, and the fifth as the cells list it.
    **{
        f"dolfin {order}": (
            {
                "a.xml": DOLFIN,
                "a_physical_region.xml": mesh_function(2, [1, 1, 2, 2]),
                "a_facet_region.xml": mesh_function(1, marks),
            },
            (2, {"1": 1, "2": 1}, {"7": 1, "8": 2}),
        )
        for order, marks in [
            ("sorted", [8, 7, 0, 8, 0, 0, 0, 0, 0]),
            ("as listed", [0, 0, 8, 0, 7, 0, 0, 8, 0]),
        ]
    },
    "netgen": (
        {
            "a.vol": "mesh3d\ndimension\n2\n\nsurfaceelements\n4\n"
            + lines([[2, 1 + n // 2, 0, 0, 3, *nodes] for n, nodes in enumerate(ONES)])
            + f"edgesegmentsgi2\n2\n1 0 1 4\n2 0 3 6\npoints\n6\n{lines(NODES[:6])}"
            "materials\n2\n1 sand\n2 clay\nbcnames\n2\n1\tends\n2\tends\n"
            "face_transparencies\n1\n1 1\nendmesh\n"
        },
        (2, {"sand": 1, "clay": 1}, {"ends": 2}),
    ),
    "flac3d": (
        {
            "a.f3grid": "".join(f"G {line}\n" for line in lines(NODES, 1).splitlines())
            + "Z B8 1 1 2 4 7 5 10 8 11\nZ W6 2 2 3 8 6 9 12\nZ W6 3 2 6 8 5 12 11\n"
            'F Q4 1 1 4 10 7\nZGROUP "sand" SLOT "Default"\n2 3\nFGROUP "west"\n1\n'
        },
        SAND_AND_WEST,
    ),
    "kratos": (
        {
            "a.mdpa": f"Begin Nodes\n{lines(NODES[:6], 2, 2)}End Nodes\n"
            f"Begin Elements Element2D3N // all\n{lines([[0, *2 * row] for row in ONES], 1)}"
            "End Elements\nBegin Conditions LineCondition2D2N\n1 0 2 8\nEnd Conditions\n"
            "Begin SubModelPart sand\n Begin SubModelPartElements\n1\n2\nEnd SubModelPartElements\n"
            "End SubModelPart\nBegin SubModelPart west\n Begin SubModelPartConditions\n1\n"
            " End SubModelPartConditions\nEnd SubModelPart\n"
        },
        SAND_AND_WEST,
    ),
    "fluent": (
        {
            "a.msh": f'(0 "A strip")\n(2 2)\n(10 (0 1 6 0 2))\n(10 (1 1 6 1 2)(\n{lines(PLAN)}))\n'
            "(12 (a 1 1 1 3))\n(12 (b 2 3 1 1))\n(13 (3 1 2 2 2)(\n2 5 1 3\n2 6 3 2\n))\n"
            "(13 (4 3 3 3 2)(4 1 1 0))\n"
            "(13 (5 4 8 3 0)(\n2 1 2 1 0\n2 2 3 2 0\n2 3 6 2 0\n2 6 5 3 0\n2 5 4 1 0\n))\n"
            "(45 (10 fluid sand)())\n(45 (4 wall west)())\n(39 (5 wall rest)())\n"
        },
        (2, {"sand": 1, "11": 1}, {"west": 1, "rest": 5}),
    ),
    "fluent in 3D": (
        {
            "a.msh": f"(10 (1 1 4 1 3)(\n{lines(TETRAHEDRON[0])}))\n(12 (2 1 1 1 2))\n"
            "(13 (3 1 1 3 3)(1 3 4 1 0))\n(13 (4 2 4 2 3)(1 2 3 1 0\n1 2 4 1 0\n2 3 4 1 0))\n"
        },
        (2, {"2": 2}, {"3": 0.5}),
    ),
    "nastran": (
        {
            "a.bdf": "INCLUDE 'nodes.txt'\n"
            + "".join(f"{word:8}" for word in ["CHEXA", *"13125478"])
            + "   \n        11      10      \nCQUAD4,2,4,1,4,10,7\n"
            "CPENTA,4,5,2,3,6,8,9,12\nCPENTA,5,5,2,6,5,8,12,11\nENDDATA  \n",
            "nodes.txt": "".join(
                f"GRID,{n},,{x},{y},{z}\n" for n, (x, y, z) in enumerate(NODES, 1)
            ),
        },
        (2, {"3": 1, "5": 1}, {"4": 1}),
    ),
    "obj": (
        {
            "a.obj": "".join(f"v {line}\n" for line in lines(NODES[:6]).splitlines())
            + "vn 0 0 1\nf 2 3 6 5\ng sand\nf 1//1 2//1 5//1\nf 1 5 4\n"
        },
        (2, {"sand": 1}, {}),
    ),
    "off": ({"a.off": f"OFF 6 1 0\n{lines(NODES[:6])}6 0 1 2 5 4 3 255 0 0\n"}, (2, {}, {})),
    "ugrid": (
        {"a.ugrid": f"4 1 0 1 0 0 0\n{lines(TETRAHEDRON[0])}1 3 4\n9\n1 2 3 4\n"},
        (2, {}, {"9": 0.5}),
    ),
}


@pytest.mark.parametrize("kind", TYPED)
def test_names_are_kept_also_from_windows_and_after_a_move(tmp_path, kind):
    files, expected = TYPED[kind]
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8-sig", newline="\r\n")
    path = tmp_path / next(iter(files))
    (tmp_path / "moved").mkdir()
    for file in [path, *companion_files(path)]:
        shutil.move(file, tmp_path / "moved")
    assert sizes(read_mesh_data(tmp_path / "moved" / path.name)) == expected


def test_a_packed_file_is_read_within_the_limit(tmp_path, monkeypatch):
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress((DOLFIN + 9000 * " ").encode()))
    assert sizes(read_mesh_data(tmp_path / "a.xml.gz"))[0] == 2
    monkeypatch.setenv("PDEINV_MAX_FILE_BYTES", "9000")
    with pytest.raises(InputError, match="PDEINV_MAX_FILE_BYTES"):
        read_mesh_data(tmp_path / "a.xml.gz")


@pytest.mark.parametrize("classic", [True, False])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, classic):
    def names(*texts):
        return np.array([list(text.ljust(8, "\0")) for text in texts], dtype="S1")

    arrays = {
        "coord": NODES.T,
        **{f"connect{n}": np.int32(nodes) + 1 for n, (_, nodes) in enumerate(SOLIDS, 1)},
        **{"eb_prop1": np.int32([10, 20]), "eb_names": names("sand", "")},
        **{"ss_prop1": np.int32([1, 2]), "ss_names": names("ends", "top")},
        **{"elem_ss1": np.int32([1, 2]), "side_ss1": np.int32([4, 2])},
        **{"elem_ss2": np.int32([1, 2, 3]), "side_ss2": np.int32([6, 5, 5])},
        **{"ns_prop1": np.int32([1]), "node_ns1": np.int32([1, 2, 7, 8])},
    }
    with (netcdf_file if classic else h5py.File)(tmp_path / "a.exo", "w") as file:
        for name, values in arrays.items():
            kind = {"connect1": "HEX8", "connect2": "WEDGE"}.get(name, "none")
            if classic:
                axes = [f"{name}{axis}" for axis in range(values.ndim)]
                for axis, length in zip(axes, values.shape, strict=True):
                    file.createDimension(axis, length)
                variable = file.createVariable(name, values.dtype, axes)
                variable[:], variable.elem_type = values, kind
            else:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
    mesh = read_mesh_data(tmp_path / "a.exo")
    assert sizes(mesh) == (2, {"sand": 1, "20": 1}, {"ends": 2, "top": 2, "nodes_1": 1})
    assert set(mesh.points[mesh.boundaries["ends"], 0].flat) == {0, 2}
    assert set(mesh.points[mesh.boundaries["top"], 2].flat) == {1}


def test_the_nodes_of_a_curved_cell_are_put_in_order(tmp_path):
    corners = PLAN[[0, 2, 3]]
    middles = corners[[[1, 2], [2, 0], [0, 1]]].mean(axis=1) + 0.02  # Triangle's order
    (tmp_path / "a.node").write_text("6 2 0 0\n" + lines(np.vstack([corners, middles]), 1))
    (tmp_path / "a.ele").write_text("1 6 0\n1 1 2 3 4 5 6\n")
    mesh = read_mesh_data(tmp_path / "a.ele")
    assert_allclose(mesh.points[mesh.cells[0, 3:]], middles[[2, 0, 1]])


def test_what_would_be_read_wrongly_is_refused_or_announced(tmp_path):
    files, _ = TYPED["abaqus"]
    (tmp_path / "nodes.txt").write_text(files["nodes.txt"])
    (tmp_path / "a.inp").write_text(files["a.inp"].replace("*End Ins", "5, 0, 0\n*End Ins"))
    with pytest.raises(InputError, match="moves parts"):
        read_mesh_data(tmp_path / "a.inp")
    (tmp_path / "nodes.txt").write_text("*INCLUDE, INPUT=a.inp")
    with pytest.raises(InputError, match="more than once"):
        read_mesh_data(tmp_path / "a.inp")
    text = write(tmp_path / "a.dat", *FLAT).read_text()
    (tmp_path / "a.dat").write_text(text + text[text.index("ZONE") :])
    with pytest.warns(PdeinvWarning, match="only the first"):
        read_mesh_data(tmp_path / "a.dat")


def test_xdmf_arrays_in_part_by_reference_and_of_mixed_cells(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = [0 * NODES[:6], NODES[:6]]
    (tmp_path / "a.xdmf").write_text("""<Xdmf><Domain>
        <DataItem Name="cells" Dimensions="15" NumberType="Int">3 4 0 1 4 3  5 1 2 5 4  2 2 0 3
        </DataItem><Grid>
        <Geometry><DataItem Dimensions="6 3" Format="HDF">a.h5:/x|1 0 0:1 1 1:1 6 3:2 6 3</DataItem>
        </Geometry><Topology Type="Mixed">
        <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="cells"]</DataItem></Topology>
        <Attribute Name="MaterialIDs" Center="Cell"><DataItem ItemType="HyperSlab">
        <DataItem Dimensions="3 1">1 2 3</DataItem><DataItem Dimensions="6">0 4 0 5 0 6</DataItem>
        </DataItem></Attribute></Grid></Domain></Xdmf>""")
    assert sizes(read_mesh_data(tmp_path / "a.xdmf")) == (2, {"4": 1, "5": 1}, {"6": 1})
