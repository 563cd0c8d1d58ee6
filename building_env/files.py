"""Reading the files that users give, in any encoding, and writing files so that nothing is lost."""

import codecs
import os
import re
import secrets
import stat
import warnings
from collections.abc import Iterable
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, mostly-ASCII text shows its encoding by which bytes in four are zero.
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_SAMPLE_BYTES = 4096  # in which those zeros are counted
_CONTROL = bytes([*range(0x09), *range(0x0E, 0x1B), *range(0x1C, 0x20)])  # bytes that no text holds
# `_decode` leaves a byte that is not UTF-8 as the character this far above it.
_STRAY_OFFSET = 0xDC00
_STRAY = re.compile("[\udc80-\udcff]")
_VALID_BEYOND_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
_SAMPLE_CHARACTERS = 1_000_000  # in which those two kinds are counted
# The five bytes that Windows-1252 leaves out are read as Latin-1.
_WINDOWS_1252 = {
    _STRAY_OFFSET + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def read_text(path: str | os.PathLike[str], max_bytes: int, exact: bool = False) -> str:
    """A file's text with `\\n` line ends, whether it was saved as UTF-8, UTF-16, UTF-32, Windows-1252 or Latin-1.

    With `exact`, where every letter counts, a stray byte in UTF-8 is refused and a guess at Windows-1252 is warned of.
    """
    data = read_bytes(path, max_bytes)
    try:
        text = _decode(data).rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path}: not a text file, or cut short (byte {error.start} is not {error.encoding})."
        ) from None
    encoded = text.encode(errors="replace")  # as bytes are searched much faster
    if len(encoded.translate(None, _CONTROL)) < len(encoded):
        raise ValueError(f"{path}: not a text file. Unpack an archive first, and save a spreadsheet as CSV.")

    text = _with_plain_line_ends(text)
    stray = None if text.isascii() else _STRAY.search(text)
    if stray:
        if exact:
            _report_stray(path, text, stray.start())
        text = text.translate(_WINDOWS_1252)
    return text.lstrip("\ufeff")


def _with_plain_line_ends(text: str) -> str:
    """Two carriage returns before a line feed end one line, as Windows can write them. Longer runs end one each."""
    if "\r" not in text:
        return text
    if "\r\r\r" in text:
        text = re.sub(r"\r{3,}", lambda run: "\n" * len(run[0]), text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _report_stray(path: str | os.PathLike[str], text: str, position: int) -> None:
    """Refuse a byte that is not UTF-8, or only warn of it if the file seems to be in Windows-1252."""
    line_number = text.count("\n", 0, position) + 1
    byte = ord(text[position]) - _STRAY_OFFSET
    where = f"{path}, line {line_number}: byte {byte:#x} is not UTF-8"
    letter = text[position].translate(_WINDOWS_1252)

    # Text in Windows-1252 forms valid UTF-8 only by rare chance.
    sample = text[:_SAMPLE_CHARACTERS]
    strays = len(_STRAY.findall(sample))
    valid = len(_VALID_BEYOND_ASCII.findall(sample))
    meant_as_utf8 = valid >= max(strays, 1) or text.startswith("\ufeff")
    if meant_as_utf8 or not (letter.isprintable() or letter.isspace()):
        raise ValueError(f"{where}. Retype it, and save the file as UTF-8.")
    warnings.warn(f"{where}, and was read as {letter!r}, as in Windows-1252. Save the file as UTF-8.", stacklevel=4)


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The contents of a regular file of at most `max_bytes`. Anything else raises a ValueError that says why."""
    try:
        file = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on an unknown user)
        mode = file.stat().st_mode
        if stat.S_ISDIR(mode):
            raise ValueError(f"{path}: this is a folder, not a file.")
        if not stat.S_ISREG(mode):
            raise ValueError(f"{path}: not a regular file.")
        if file.stat().st_size > max_bytes:
            raise ValueError(f"{path}: too large; the limit is {max_bytes:,} bytes.")
        with file.open("rb") as stream:
            return stream.read(max_bytes)
    except FileNotFoundError:
        raise ValueError(f"{path}: no such file.") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot be read ({error.strerror}).") from None


def _decode(data: bytes) -> str:
    """The text, in the encoding that its mark or its zero bytes show, and otherwise in UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    columns = [data[offset:_SAMPLE_BYTES:4] for offset in range(4)]
    mostly_zero = tuple(2 * column.count(0) > len(column) for column in columns)
    if mostly_zero in _ZERO_BYTES:
        return data.decode(_ZERO_BYTES[mostly_zero])
    return data.decode("utf-8", "surrogateescape")


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that a reader finds the old one or the whole new one, whenever the writer is stopped."""
    check_writable(path)
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Make the file's folder. Long work calls this first, so as not to fail at its end."""
    if path.exists() and not path.is_file():
        what = "a folder" if path.is_dir() else "not a regular file"
        raise ValueError(f"{path}: this is {what}. Name a file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"{path}: its folder cannot be made ({error.strerror}).") from None


def check_not_among(path: Path, others: Iterable[object]) -> None:
    """An output must not take the place of another file of the same command. What is no path is skipped."""
    for other in others:
        if isinstance(other, str | os.PathLike) and Path(other).expanduser().resolve() == path.resolve():
            raise ValueError(
                f"{path}: writing here would overwrite a file that this command needs. Choose another name."
            )
