"""Reading time at a usual size and at ten times that, and the cost of refusing too large a file.

python benchmarks/reading.py
"""

import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import h5py
import meshio
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

from pdeinv.core.errors import InputError
from pdeinv.core.limits import DEFAULTS
from pdeinv.files.meshes.reading import read_mesh_data
from pdeinv.files.tables.reading import read_table

COLUMNS = ("x", "y", "value")
USUAL_ROWS = 5_000
USUAL_CELLS = 20_000
TABLES = ("commas.csv", "semicolons.csv", "table.xlsx", "table.npy", "table.mat")
MESHES = ("2.2-text.msh", "2.2-binary.msh", "4.1-text.msh", "4.1-binary.msh", "a.xdmf", "a.vtu")
# Linear growth gives a ratio of 10, and quadratic growth 100.
LARGEST_RATIO = 20
LONGEST_REFUSAL_SECONDS = 2
LARGEST_REFUSAL_BYTES = 1e6


def write_table(path: Path, rows: int) -> None:
    values = np.random.default_rng(0).uniform(0, 1000, (rows, 3))
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"wells": values}, do_compression=True)
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [COLUMNS, *values.tolist()]:
            sheet.append(row)
        book.save(path)
    else:
        np.savetxt(path, values, "%.6f", ",", header=",".join(COLUMNS), comments="")
        if path.stem == "semicolons":
            path.write_text(path.read_text().replace(",", ";").replace(".", ","), "utf-16")


def write_mesh(path: Path, cells: int) -> None:
    """A strip of triangles, 100 squares wide, in one physical group."""
    nodes = np.arange((cells // 200 + 1) * 101).reshape(-1, 101)
    points = np.column_stack([*np.divmod(nodes.ravel(), 101), 0 * nodes.ravel()]).astype(float)
    corners = nodes[:-1, :-1].reshape(-1, 1) + np.array([0, 1, 102, 0, 102, 101])
    marks = {name: [np.ones(cells, int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    mesh = meshio.Mesh(points, [("triangle", corners.reshape(-1, 3))], cell_data=marks)
    if path.suffix != ".msh":
        meshio.write(path, mesh)
        return
    version, encoding = path.stem.split("-")
    mesh.point_data["gmsh:dim_tags"] = np.tile([2, 1], (len(points), 1))
    if version == "2.2":
        mesh.point_data.clear()
    meshio.gmsh.write(path, mesh, version, binary=encoding == "binary")


def read(path: Path) -> int:
    """The number of rows or cells."""
    if path.suffix in (".msh", ".xdmf", ".vtu"):
        return len(read_mesh_data(path).cells)
    return len(read_table(path, COLUMNS))


def seconds(action: Callable[[], object]) -> float:
    """The least CPU time of two calls, so that imports are left out."""
    times = []
    for _ in range(2):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def measure_growth(folder: Path) -> Iterator[bool]:
    print(f"{'file':<18}{'rows or cells':>14}{'CPU s':>9}{'at 10x':>9}{'ratio':>7}")
    for names, write, usual in (TABLES, write_table, USUAL_ROWS), (MESHES, write_mesh, USUAL_CELLS):
        for name in names:
            times = []
            for size in (usual, 10 * usual):
                write(folder / name, size)
                times.append(seconds(partial(read_all, folder / name, size)))
            ratio = times[1] / times[0]
            print(f"{name:<18}{usual:>14,}{times[0]:>9.4f}{times[1]:>9.4f}{ratio:>7.1f}")
            yield ratio < LARGEST_RATIO


def read_all(path: Path, size: int) -> None:
    if (found := read(path)) != size:
        raise SystemExit(f"{path.name} gave {found} rows or cells, not {size}.")


def write_oversized(folder: Path) -> dict[str, str]:
    """Files past the default limits that take little room, with the limit that each passes."""
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(DEFAULTS["FILE_BYTES"] + 1)
    start = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1\n1 0 0 0\n$EndNodes\n"
    (folder / "declared.msh").write_text(f"{start}$Elements\n{10**10}\n$EndElements\n")
    write_mesh(vtu := folder / "declared.vtu", 200)
    vtu.write_text(vtu.read_text().replace('Cells="200"', f'Cells="{10**10}"'))
    write_mesh(folder / "declared.xdmf", 200)
    with h5py.File(folder / "declared.h5", "r+") as data:
        del data["data0"]
        data.create_dataset("data0", (10**10, 3), float, chunks=True)
    scipy.io.savemat(folder / "sparse.mat", {"a": scipy.sparse.csc_array((10**9, 3))})
    return {
        "huge.csv": "FILE_BYTES",
        "declared.msh": "MESH_CELLS",
        "declared.vtu": "MESH_CELLS",
        "declared.xdmf": "FILE_BYTES",
        "sparse.mat": "FILE_BYTES",
    }


def measure_refusal(path: Path, limit: str) -> bool:
    message = "It was read."
    tracemalloc.start()
    start = time.perf_counter()
    try:
        read(path)
    except InputError as error:
        message = str(error)
    elapsed, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{path.name:<18}{path.stat().st_size:>14,}{elapsed:>9.4f}{peak / 1e6:>9.2f}  {limit}")
    if f"PDEINV_MAX_{limit}" not in message:
        raise SystemExit(f"{path.name} was not refused for its size. {message}")
    return elapsed < LONGEST_REFUSAL_SECONDS and peak < LARGEST_REFUSAL_BYTES


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        passed = list(measure_growth(folder))
        print(f"\n{'refused file':<18}{'bytes':>14}{'wall s':>9}{'peak MB':>9}  limit")
        for file, limit in write_oversized(folder).items():
            passed.append(measure_refusal(folder / file, limit))
        print(f"The larger meshes from above, with a limit of {USUAL_CELLS:,} cells:")
        with mock.patch.dict(os.environ, PDEINV_MAX_MESH_CELLS=str(USUAL_CELLS)):
            passed += [measure_refusal(folder / file, "MESH_CELLS") for file in MESHES]
    if not all(passed):
        raise SystemExit("Reading grew faster than linearly, or a refusal was slow or large.")


if __name__ == "__main__":
    main()
