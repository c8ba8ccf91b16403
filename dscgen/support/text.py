"""Text files as editors and other programs save them."""

import codecs
from os import PathLike
from pathlib import Path

from dscgen.support.errors import InputError

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: str | PathLike[str], count: int = -1) -> bytes:
    """Reads a file, or its first `count` bytes. Raises `InputError` if it cannot."""
    try:
        with Path(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the file: {error.strerror}. Check the path and its permissions."
        ) from None


def read_text(path: str | PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    data = read_bytes(path)
    try:
        return decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: the {error.encoding} text is damaged at byte {error.start}. "
            "Save the file again as UTF-8."
        ) from None


def decode(data: bytes) -> str:
    """Turns bytes in UTF-8, UTF-16, UTF-32 or Windows-1252 into text with plain line ends."""
    if encoding := wide_encoding(data):
        text = data.decode(encoding)
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:  # byte by byte, as a file may mix the two
            text = data.decode("utf-8", "surrogateescape").translate(_WESTERN)
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def is_code_page(data: bytes) -> bool:
    """Whether `decode` has to guess the encoding."""
    return not wide_encoding(data) and data.decode("utf-8", "ignore").encode() != data


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or a zero in most pairs of bytes shows it."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:64]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
