import numpy as np
import pytest

import pdeinv
from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import DamagedFileError
from pdeinv.parallel.backend import MPI

SPACE = pdeinv.Space(MPI.COMM_SELF, 3, np.array([2, 0, 1]))


def test_arrays_are_stored_in_natural_order_and_come_back_in_the_space_s(tmp_path):
    stored = ArrayStore({"steps": np.int64(3)}, skip="sampler.")
    stored.put("mean", np.array([30.0, 10.0, 20.0]), SPACE)
    stored.put("data", [1, 2])
    stored.put("sampler.position", np.zeros(3), SPACE)
    stored.write(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as plain:
        assert plain["mean"].tolist() == [10, 20, 30] and "sampler.position" not in plain
    again = ArrayStore.read(tmp_path / "a.npz")
    assert again.notes == {"steps": 3} and again.shared("data", SPACE.comm).tolist() == [1, 2]
    assert again.scattered("mean", SPACE).tolist() == [30, 10, 20]
    assert list(ArrayStore.read(tmp_path / "a.npz", skip="me").arrays) == ["data"]


def test_an_altered_file_is_refused(tmp_path):
    file, values = tmp_path / "a.npz", np.arange(4.0)
    ArrayStore(arrays={"mean": values}).write(file)
    file.write_bytes(file.read_bytes().replace(values.tobytes(), (values + 1).tobytes()))
    with pytest.raises(DamagedFileError, match="checksum"):
        ArrayStore.read(file)
