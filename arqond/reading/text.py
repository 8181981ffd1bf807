"""A file's text, however an editor or a spreadsheet saved it."""

import codecs
import unicodedata
from pathlib import Path

from arqond.reading.errors import FileError, accessing

MEBIBYTE = 1 << 20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKED = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "this is a workbook or an archive; save it as plain text",
    (b"\x1f\x8b",): "this file is compressed; unpack it first",
}


def read_text(path: str | Path, max_bytes: int) -> str:
    return decode(path, read_bytes(path, max_bytes))


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    with accessing(path), Path(path).open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise FileError(path, f"larger than the limit of {max_bytes / MEBIBYTE:g} MiB")
    for marks, cause in _NOT_TEXT.items():
        if data.startswith(marks):
            raise FileError(path, cause)
    return data


def decode(path: str | Path, data: bytes, encoding: str = "utf-8") -> str:
    """A byte-order mark overrules `encoding`. Lines end in "\\n" and accents are composed."""
    encoding = next((name for marks, name in _MARKED.items() if data.startswith(marks)), encoding)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = f"byte 0x{data[error.start]:02x} is not {encoding.upper()}; save the file as UTF-8"
        raise FileError(path, cause, data.count(b"\n", 0, error.start) + 1) from None
    if "\0" in text:
        raise FileError(path, "has zero bytes, so it is not plain text; save the file as UTF-8")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)
