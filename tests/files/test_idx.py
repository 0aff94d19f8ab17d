import gzip
import struct

import numpy as np
import pytest

import pdeinv

IMAGES = struct.pack(">4i", 2051, 2, 2, 3) + bytes(range(244, 256))


def read(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    return pdeinv.read_idx(tmp_path / "data")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_images_keep_their_shape_and_type(tmp_path, pack):
    images = read(tmp_path, pack(IMAGES))
    assert images.dtype == np.uint8
    np.testing.assert_array_equal(images, np.arange(244, 256).reshape(2, 2, 3))


@pytest.mark.parametrize(("code", "letter"), [(9, "b"), (11, "h"), (12, "i"), (13, "f"), (14, "d")])
def test_other_types_are_big_endian(tmp_path, code, letter):
    content = struct.pack(f">4Bi2{letter}", 0, 0, code, 1, 2, -3, 100)
    assert read(tmp_path, content).tolist() == [-3, 100]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an IDX file"),
        (b"x,y\n1,2\n", "not an IDX file"),
        (IMAGES[:9], "ends inside its header"),
        (IMAGES[:-1], "is cut short"),
        (IMAGES + b"0", "is too long"),
        (gzip.compress(IMAGES, mtime=0)[:-12], "Cannot read"),
        (struct.pack(">4i", 2051, 2**30, 2**30, 2**30), "above the limit"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, content, message):
    with pytest.raises(pdeinv.InputError, match=message):
        read(tmp_path, content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(pdeinv.InputError, match="absent: No such file"):
        pdeinv.read_idx(tmp_path / "absent")
