"""The one place where users' text files are decoded."""

import codecs
import re
from pathlib import Path

from distsearch.errors import InputError

MAX_BYTES = 16 * 2**20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY_KINDS = {
    b"PK\x03\x04": "a spreadsheet, document or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or document",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"%PDF-": "a PDF",
    b"{\\rtf": "a rich-text document",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, most: int = MAX_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with "\\n" line ends and no byte-order mark."""
    data = read_bytes(path, most)
    for signature, kind in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. Save its content as UTF-8 text or CSV.")
    encoding = _encoding(data)
    # DOS tools end a file with Ctrl-Z; joining two files leaves a mark at the start of a line.
    text = _unify_line_ends(data.decode(encoding, errors="replace")).removesuffix("\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: binary data (character {ord(control.group()):#04x}) where text "
            "was expected. Check the file name, or save the file as UTF-8 text."
        )
    _require_valid(path, data, encoding)
    return re.sub("(?m)^\ufeff+", "", text)


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the current folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and access.") from None
    if len(data) > most:
        raise InputError(f"{path}: larger than {most >> 20} MiB, too large for this kind of file. Check the name.")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data:
        # Our files are mostly ASCII, which only the right width and byte order bring out.
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            head = data[:4096].decode(encoding, errors="replace")
            if 2 * sum(character.isascii() for character in head) > len(head):
                return encoding
    return "utf-8"


def _require_valid(path: Path, data: bytes, encoding: str) -> None:
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unify_line_ends(data[: error.start].decode(encoding)).count("\n") + 1
        cause = (
            "The file may use a legacy code page such as Windows-1252, which cannot be told from others"
            if encoding == "utf-8"
            else "The file may be cut short or damaged"
        )
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not valid {encoding.upper()}. "
            f'{cause}. Save it again as UTF-8 (in Excel, "CSV UTF-8").'
        ) from None


def _unify_line_ends(text: str) -> str:
    # CR CR LF is what CRLF becomes when Windows translates it a second time.
    return re.sub("\r\r\n|\r\n|\r", "\n", text)
