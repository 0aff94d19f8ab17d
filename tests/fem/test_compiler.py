"""A damaged cache of compiled forms mends itself."""

import shutil

import pytest

import pdeinv
from pdeinv.fem.compiler import _discard_damaged, compile_form
from pdeinv.parallel.backend import ufl

DAMAGES = {
    "none": lambda library, source: None,
    "empty": lambda library, source: library.write_bytes(b""),
    "cut short": lambda library, source: library.write_bytes(library.read_bytes()[:-1]),
    "zeros": lambda library, source: library.write_bytes(bytes(20_000)),
    "no library": lambda library, source: library.unlink(),
    "no source": lambda library, source: source.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_only_a_damaged_form_is_discarded(damage, tmp_path):
    mesh = pdeinv.interval(2)
    form = compile_form(ufl.TestFunction(mesh.lagrange(1)) * ufl.dx, mesh.comm)
    library, source, marker = (tmp_path / f"form.{end}" for end in ("any.so", "c", "c.cached"))
    shutil.copy(form.module.__file__, library)
    source.touch()
    marker.touch()
    DAMAGES[damage](library, source)
    _discard_damaged(tmp_path)
    assert source.exists() == marker.exists() == (damage == "none")
