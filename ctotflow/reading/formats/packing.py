"""Compressed files, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ctotflow.errors import InputError
from ctotflow.reading.table import check_bytes

SUFFIXES = re.compile(r"\.(gz|bz2|xz|zst|zip)$", re.I)
BLOCK_BYTES = 2**22


def _zstandard(path: Path) -> IO[bytes]:
    import pyarrow

    return io.BufferedReader(pyarrow.input_stream(path, "zstd"))


DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstandard,
}


def bare_name(path: Path) -> Path:
    """The file's name without the suffix of its compression."""
    return Path(SUFFIXES.sub("", path.name))


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive, less those that macOS adds."""
    return [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]


def open_bytes(path: Path) -> IO[bytes]:
    """The content of a file, packed or not."""
    return _decompressed(path) or path.open("rb")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file or, if it is packed, a temporary one with its content."""
    if path.is_dir() or not (stream := _decompressed(path)):
        yield path
        return
    with stream, ExitStack() as stack:
        with _needing_room(path):
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            (target := Path(folder, bare_name(path))).touch()
        size = 0
        while block := stream.read(BLOCK_BYTES):
            check_bytes(size := size + len(block))
            with _needing_room(path), target.open("ab") as file:
                file.write(block)
        yield target


@contextmanager
def _needing_room(path: Path) -> Iterator[None]:
    """A failure to write is no fault of the file that is read."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"There is no room to unpack {path.name} in the temporary folder ({error}). Make room "
            "there, name another folder in TMPDIR, or unpack the file yourself."
        ) from error


def _decompressed(path: Path) -> IO[bytes] | None:
    with path.open("rb") as file:
        start = file.read(8)
    for signature, decompressor in DECOMPRESSORS.items():
        if re.match(signature, start):
            return decompressor(path)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if len(names := members(archive)) == 1 and not names[0].endswith(".npy"):
                check_bytes(archive.getinfo(names[0]).file_size)
                return archive.open(names[0])
    return None
