"""Gets a local file's bytes, and puts the file's name on whatever goes wrong with it."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from medformula.common.memory import memory_limit
from medformula.common.wording import listing
from medformula.errors import DataError, TooLargeError

FilePath = str | os.PathLike[str]

_SIGNATURES = {
    "a zip archive or an Excel workbook (.xlsx)": rb"PK\x03\x04",
    "an Office document, such as an old (.xls) or password-protected workbook": rb"\xd0\xcf\x11",
    "a Parquet file (.parquet)": rb"PAR1[\x00-\x08\x15]",
    "a Stata file (.dta)": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "an SPSS file (.sav)": rb"\$FL[23]",
    "a SAS file (.sas7bdat)": rb"\x00{12}\xc2\xea\x81",
    "a SAS transport file (.xpt)": rb"HEADER RECORD\*{7}",
    "an R data file": rb"RD[XA]\d\n|X\n\x00\x00",
    "an HDF5 file, such as AnnData (.h5ad)": rb"\x89HDF",
    "a zstd archive": rb"\x28\xb5\x2f\xfd",
    "a PDF document": rb"%PDF-",
    "a rich text document (.rtf)": rb"\{\\rtf",
    "a web page or XML": rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|table|\?xml)",
    "a Git LFS pointer to a file that was not fetched": rb"version https://git-lfs",
}
_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_PIECE = 1 << 24
_SMALLER = (
    "Save only the features and subjects that you need. Or leave a matrix on disk with lazy=True, "
    "after medformula convert if it is text."
)
_DAMAGED = "its compressed data are cut short or damaged. Copy or download the file again."


@contextmanager
def naming(path: FilePath, verb: str = "read") -> Iterator[Path]:
    """Give the path to use, and start the message of any failure inside with it."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a file to {verb}, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    if not name or re.search("[\0\ud800-\udc7f\udd00-\udfff]", name):  # others stand for bytes
        raise DataError(f"{name!r} is not a path. Give the path of a file to {verb}.")
    try:
        if re.match(r"[A-Za-z][\w+.-]+://", name):
            raise DataError("it is a URL. Give the path of a file on this computer.")
        yield Path(os.path.expanduser(name))
    except DataError as error:
        raise type(error)(f"Cannot {verb} {name}: {error}") from error.__cause__
    except MemoryError:
        raise TooLargeError(f"Cannot {verb} {name}: the memory ran out. {_SMALLER}") from None
    except OSError as error:
        raise DataError(f"Cannot {verb} {name}: {_explain(error)}") from error


def _explain(error: OSError) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "there is no such file. Check its name and folder."
    if isinstance(error, IsADirectoryError):
        return "it is a folder. Give the path of a file."
    if isinstance(error, PermissionError):
        return "permission is denied. Check its permissions, and close any program that has it."
    return f"{(error.strerror or str(error)).lower()}. Check the path and the disk."


def option(name: str, value: object = None) -> str:
    """An option as both Python and the command line spell it."""
    flag = "--mediators-id" if name == "id" else "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    bare = re.fullmatch(r"[\w.,-]+", str(value))
    return f"{name}={value!r} ({flag} {value if bare else repr(value)})"


def refuse_options(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise DataError(f"{option(name)} does not apply to {kind}. Leave it out.")


def choose(names: Sequence[str], wanted: str | int | None, argument: str, what: str = "") -> int:
    """The place of the one that is `wanted`, by name or counted from 1; or of the only one."""
    if wanted is None and len(names) == 1:
        return 0
    for spellings in (names, [str(at + 1) for at in range(len(names))]):
        if wanted is not None and str(wanted) in spellings:
            return spellings.index(str(wanted))
    absent = "" if wanted is None else f", and no {wanted!r}"
    raise DataError(
        f"it holds {what}{listing(map(repr, names), 20)}{absent}. Choose one, as in "
        f"{option(argument, names[0] or 1)}."
    )


def shown(cell: str) -> str:
    """A cell or line, short enough for a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if its first bytes say so: browsers change names at will."""
    check_content(path.stat().st_size)
    content = path.read_bytes()
    while unpack := _unpacker(content):
        unpacked = io.BytesIO()
        try:
            with unpack(io.BytesIO(content)) as stream:
                while unpacked.write(stream.read(_PIECE)):
                    check_content(unpacked.tell())
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise DataError(_DAMAGED) from error
        content = unpacked.getvalue()
    if not content:
        raise DataError("it is empty. Save or copy it again.")
    return content


@contextmanager
def streamed(path: Path) -> Iterator[tuple[IO[bytes], bytes, Callable[[], float]]]:
    """The same as a stream, with its first bytes, and a function that tells how much is read."""
    with path.open("rb") as file:
        size, stream = max(path.stat().st_size, 1), file
        try:
            while unpack := _unpacker(stream.peek(8)):
                stream = unpack(stream)
            yield stream, stream.peek(4096)[:4096], lambda: min(file.tell() / size, 1.0)
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
            raise DataError(_DAMAGED) from error
        except UnicodeError as error:
            raise DataError(f"it is not valid text ({error}). Save it again as UTF-8.") from None


def _unpacker(start: bytes) -> Callable[..., Any] | None:
    return next((unpack for mark, unpack in _PACKERS.items() if re.match(mark, start)), None)


def check_content(size: int) -> None:
    """Reading holds about four copies of a file at its peak."""
    if size > (limit := memory_limit() / 4):
        raise TooLargeError(
            f"unpacked, it is over the limit of {limit / 1e9:,.2f} GB, which is a quarter of the "
            f"memory here. {_SMALLER}"
        )


def check_matrix(rows: int, columns: int, cell: int = 8) -> None:
    """A model makes a copy of its own."""
    if (size := int(rows) * int(columns) * cell) > (limit := memory_limit() / 2):
        raise TooLargeError(
            f"its {rows:,} × {columns:,} values would take {size / 1e9:,.2f} GB, and the limit is "
            f"{limit / 1e9:,.2f} GB: half of the memory here. {_SMALLER}"
        )


def recognise(content: bytes) -> str | None:
    """What the first bytes say the file is, if not plain text."""
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, content)), None)


@contextmanager
def parsing(content: bytes, kind: str) -> Iterator[None]:
    """Turn a library's failure into advice. Damaged files make them raise almost anything."""
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is not an Exception
        found = recognise(content) or ("plain text" if b"\0" not in content[:4096] else None)
        hint = f" It starts like {found}." if found else ""
        raise DataError(
            f"it is damaged, or is not {kind} ({str(error).strip()}).{hint} "
            "Give it the extension that fits its content, or save it again."
        ) from error


def extension(path: FilePath) -> str:
    """The suffix that tells a file's format: in lower case, and under any .gz or the like."""
    return Path(re.sub(r"\.(gz|bgz|bz2|xz)$", "", Path(path).name.lower())).suffix
