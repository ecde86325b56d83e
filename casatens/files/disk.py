"""Reading within limits, decoding text, and writing that never leaves half a file."""

from __future__ import annotations

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from casatens import errors
from casatens.errors import FileError

PathLike = str | os.PathLike[str]

MAX_BYTES = 100_000_000
MAX_DEPTH = 20
# More than the largest structure has; bounds the memory that a parser can be made to take.
MAX_VALUES = 8_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when they are read as Western European.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{3}|(?<![\w])[À-ÿ]{2}(?![a-z])|[A-Za-z][¡-´¶-¿×÷‚-›]+[a-z]|Ã[^\x00-\x7f]"
)


def as_path(path: object) -> Path:
    """Accept the name of a file."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise FileError(f"expected the name of a file, got {text!r:.80}")
    return Path(os.path.expanduser(text))


def warn(path: Path | str, message: str) -> None:
    """Tell the user how a file was read."""
    errors.warn(f"{path}: {message}")


def read_bytes(path: Path) -> bytes:
    """Read a whole file, if it is a plain one within the limit on size."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileError(f"{path}: is a folder or a device; name a file")
        if status.st_size > MAX_BYTES:
            raise too_large(path, f"is {status.st_size / 1e6:,.0f} MB")
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not data:
        raise FileError(f"{path}: is empty; save it again")
    return data


def too_large(path: Path, cause: str) -> FileError:
    """Word the refusal of a file over the limit on size."""
    return FileError(
        f"{path}: {cause}, over the limit of {MAX_BYTES // 10**6} MB; save only the structure"
    )


def read_text(path: Path) -> str:
    """Decode a file in UTF-8, -16, -32 or the Western Windows code page, with any line ends."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data[:400].count(0) > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = _legacy_text(path, data, error, marked=encoding is not None)
    # Ctrl-Z is how DOS programs end a file.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise FileError(f"{path}: is not text; check that its extension matches its format")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _legacy_text(path: Path, data: bytes, error: UnicodeDecodeError, *, marked: bool) -> str:
    text = "\ufffd" if marked else data.decode("cp1252", errors="replace")
    if "\ufffd" in text:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(
            f"{path}, line {line}: byte {data[error.start]:#x} is not text in any encoding that "
            "can be told from the file; save it as UTF-8"
        )
    if garbled := _GARBLED.search(text):
        line = text.count("\n", 0, garbled.start()) + 1
        warn(
            path,
            f"is not UTF-8, and was read in the Western European code page, where line {line} has "
            f"{garbled[0]!r}; if that is wrong, save the file as UTF-8",
        )
    return text


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Give a temporary file that replaces `path` once the block ends without an error.

    Parameters
    ----------
    path : str or path
        The file to write. If the block fails, it stays as it was.

    Yields
    ------
    Path
        An empty file in the same folder, with the same extension.
    """
    named = as_path(path)
    target = Path(os.path.realpath(named))  # write through a link, and keep the link
    temporary = target.parent / f".casatens-{os.urandom(6).hex()}{named.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"{named}: is a folder or a device; name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(f"{named}: is read-only; choose another name or allow writing")
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    except OSError as error:
        raise FileError(
            f"{named}: cannot be written ({error.strerror or error}); check that its folder "
            "exists, is writable and has room"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
        if temporary.stat().st_size > MAX_BYTES:
            raise FileError(f"{path}: would be too large to read back; save it as .mat")


_FORMULA = re.compile(r"'*[=+\-@\t\r\n]|'*\s+[=+\-@]")


def spreadsheet_text(text: str) -> str:
    """Guard a CSV cell that a spreadsheet would run as a formula, with a leading apostrophe.

    Parameters
    ----------
    text : str

    Returns
    -------
    str
    """
    return f"'{text}" if _FORMULA.match(text) else text


def plain_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
