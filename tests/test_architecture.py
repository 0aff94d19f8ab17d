"""Imports run one way, the stubs tell the truth, and pyproject.toml names what is imported."""

import ast
import importlib
import re
import sys
import tomllib
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "pdeinv"

# What each part stands on. It may import these, and whatever they stand on in turn.
STANDS_ON = {
    "core": [],
    "parallel": ["core"],
    "fem": ["parallel"],
    "files": ["fem"],
    "priors": ["fem"],
    "likelihoods": ["core"],
    "models": ["fem", "likelihoods"],
    "inference": ["fem", "likelihoods"],
    "samplers": ["inference"],
    "results": ["likelihoods"],
    "report": ["results"],
    "plots": ["report"],
    "runs": ["samplers", "report"],
    "classification": ["runs", "priors", "models"],
    "problem": ["runs", "priors", "models", "files"],
    "analysis": ["problem"],
    "moved": [],
    "__init__": ["classification", "analysis", "plots", "moved"],
    "cli": ["__init__"],
    "__main__": ["cli"],
}
BACKEND = "pdeinv.parallel.backend"


def below(part):
    return {part}.union(*map(below, STANDS_ON[part]))


def package_of(path):
    return ".".join(path.parent.relative_to(ROOT).parts)


@cache
def imports_of(source, package):
    """The dotted name of everything imported, in functions and for type checkers too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return tuple(names)


@cache
def sources():
    """Each module's text by its name. A package's includes its stub, whose names load on use."""
    found = {}
    for path in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]):
        name = f"{package_of(path)}.{path.stem}"
        found[name] = found.get(name, "") + path.read_text("utf-8")
    return found


def import_graph(texts):
    """For each module, the package's modules and the other packages that it imports."""

    def holder(name):
        while name not in texts and f"{name}.__init__" not in texts and "." in name:
            name = name.rpartition(".")[0]
        return f"{name}.__init__" if f"{name}.__init__" in texts else name

    return {
        module: {
            holder(name)
            for name in imports_of(text, module.rpartition(".")[0])
            if name != "pdeinv.__version__"  # it is set before anything is imported
        }
        for module, text in texts.items()
    }


def part_of(module):
    return module.split(".")[1]


def wrong_way(graph):
    return {
        (module, imported)
        for module, imports in graph.items()
        for imported in imports & graph.keys()
        if part_of(imported) not in below(part_of(module))
    }


def imported_by(*parts):
    graph = import_graph(sources())
    return set().union(*(graph[module] for module in graph if part_of(module) in parts))


def test_every_part_has_a_place_and_a_line_in_the_manual():
    assert set(map(part_of, sources())) == set(STANDS_ON)
    manual = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert not [
        part for part in STANDS_ON if (PACKAGE / part).is_dir() and f"`{part}/`" not in manual
    ]


def test_imports_run_one_way():
    graph = import_graph(sources())
    assert not wrong_way(graph)
    TopologicalSorter(graph).prepare()  # raises at a circle of modules, even inside a part


@pytest.mark.parametrize(
    "hidden",
    [
        "def later():\n    from pdeinv.runs.run import Run",
        "if TYPE_CHECKING:\n    from ..runs import run",
        "class A:\n    def later(self):\n        import pdeinv.runs.run",
        "from pdeinv import Run",
    ],
)
def test_a_hidden_import_is_found(hidden):
    graph = import_graph({**sources(), "pdeinv.results.data": hidden})
    assert [module for module, _ in wrong_way(graph)] == ["pdeinv.results.data"]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_samplers_know_no_mesh():
    assert not {name for name in imported_by("samplers") if name.startswith("pdeinv.fem")}


def test_results_and_the_report_need_neither_mpi_nor_dolfinx():
    assert not imported_by(*below("plots")) & {"mpi4py", BACKEND}


def test_only_the_backend_loads_dolfinx():
    """It loads MPI first, and turns a missing library into one clear message."""
    libraries = {"dolfinx", "petsc4py", "basix", "ufl"}
    graph = import_graph(sources())
    assert [module for module, imports in graph.items() if imports & libraries] == [BACKEND]


def test_only_the_adapter_looks_for_optional_members():
    members = "hyperparameters|linearize|slope|smoothed|coarsened|space|size|sensors|data|noise_sd"
    probe = re.compile(rf'(?:get|has)attr\([^\n]*"(?:{members}|evaluate|noise)"')
    probing = [module for module, text in sources().items() if probe.search(text)]
    assert probing == ["pdeinv.core.adapter"]


def test_the_dependencies_are_what_the_package_imports():
    def names(requirements):
        return {re.match(r"[\w-]+", text)[0].lower().replace("_", "-") for text in requirements}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    optional = {"dolfinx", "petsc4py", "basix", "ufl", "mpi4py", "pyvista", "arviz", "urllib3"}
    modules = imported_by(*STANDS_ON) - sources().keys() - sys.stdlib_module_names
    providers = packages_distributions()
    imported = names(providers[module][0] for module in modules - optional)
    assert imported | {"h5netcdf"} == names(project["dependencies"])  # xarray imports h5netcdf


@pytest.mark.parametrize("stub", sorted(PACKAGE.rglob("__init__.pyi")), ids=package_of)
def test_every_name_in_a_stub_resolves(stub):
    package = importlib.import_module(package_of(stub))
    declared = imports_of(stub.read_bytes(), package.__name__)
    assert sorted(package.__all__) == sorted(name.rpartition(".")[2] for name in declared)
    for module, _, name in (name.rpartition(".") for name in declared):
        # A function named like its module is hidden by it, once that has been imported.
        defined = getattr(importlib.import_module(module), name)
        assert getattr(package, name) is defined
