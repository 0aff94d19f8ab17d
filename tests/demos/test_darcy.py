import sys

from PIL import Image

import pdeinv
from demos import darcy
from tests import mpi


def test_flags_override_the_papers_size():
    options = darcy.parse(["--paper-size", "--draws", "7"])
    assert (options.cells, options.draws) == (256, 7)
    assert darcy.parse([]).draws == darcy.parse(["--draws", "auto"]).draws == "auto"


def test_it_runs_on_two_ranks(tmp_path):
    flags = ["--cells", 14, "--draws", 10, "--warmup", 5, "--chains", 2, "--out", tmp_path]
    result = mpi.run(
        [sys.executable, mpi.ROOT / "demos" / "darcy.py", *flags], ranks=2, timeout=240
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("darcy.png") == 1
    assert len(Image.open(tmp_path / "darcy.png").convert("RGB").getcolors(2**24)) > 100
    run = pdeinv.load(tmp_path)
    assert run.traces["tau"].shape == (2, 10)
    assert "Can I trust" in (tmp_path / "report.html").read_text()
