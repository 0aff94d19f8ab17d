import codecs

import pytest

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.text import read_text

TEXT = 'file = "Mühle.msh"\nsteps = 3\n'


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *(TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.encode() + b"\x1a",
    ],
)
def test_unicode_and_line_endings_give_the_same_text(tmp_path, raw):
    (tmp_path / "a").write_bytes(raw)
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_assumed_aloud_or_given(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(PdeinvWarning, match=r"line 1.*Windows-1252"):
        assert read_text(path) == TEXT
    path.write_bytes("напор".encode("cp1251"))
    assert read_text(path, "cp1251") == "напор"
    with pytest.raises(InputError, match="Unknown encoding 'klingon'"):
        read_text(path, "klingon")
    with pytest.raises(InputError, match="line 1: this is not valid utf-8"):
        read_text(path, "utf-8")


def test_what_is_no_text_file_is_refused_by_name(tmp_path, monkeypatch):
    path = tmp_path / "a"
    with pytest.raises(InputError, match="does not exist"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)
    monkeypatch.setenv("PDEINV_MAX_FILE_BYTES", "255")
    with pytest.raises(InputError, match=r"256, above the limit of 255.*PDEINV_MAX_FILE_BYTES"):
        read_text(path)
