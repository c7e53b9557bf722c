import gzip

import pytest

from distsearch.errors import InputError
from distsearch.text import MAX_BYTES, read_text

TEXT = 'conditions = ["Gesäß", "顔", "🙂"]\nslots = 12\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_unicode_form_gives_the_same_text(tmp_path, encoding, mark, line_end):
    path = tmp_path / "job.toml"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "text"), [(b"", ""), (b"1\n\x1a", "1\n"), (b"\xef\xbb\xbf1\n\xef\xbb\xbf2\n", "1\n2\n")]
)
def test_empty_dos_and_joined_files(tmp_path, data, text):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a\rb\r\nGesäß\n".encode("cp1252"), "line 3: byte 0xe4.*code page.*as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "line 2.*cut short"),
        (gzip.compress(b"text", mtime=0), "gzip"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (bytes(range(256)), "binary"),
        (bytes(64), "binary"),
        (b"slots = 12\n\0\0\0\0", "line 2: binary"),
    ],
)
def test_what_is_not_unicode_text_is_refused(tmp_path, data, message):
    (tmp_path / "a.txt").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.txt.*{message}"):
        read_text(tmp_path / "a.txt")


def test_paths_that_are_no_small_file(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    for name, message in {"big": "larger", "gone": "no such", ".": "folder", "big/a": "be read"}.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
