"""A file's content, unpacked and decoded, within the limits. The file's name plays no part."""

import bz2
import gzip
import io
import json
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from ..support.machine import TooLargeError, format_bytes, require_memory
from .messages import ProblemFileError, quoted

MAX_FILE_SPINS = 1_000_000
MAX_FILE_BYTES = 256 * 2**20
# Peak memory for each byte of text while its rows are Python objects.
_BYTES_PER_CHARACTER = 60
_MAX_NESTING = 2
_BZIP2_MAGIC = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
# zipfile reports an encrypted member or an unknown method as a RuntimeError.
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def require_spins(count: int, where: str = "") -> None:
    """Refuse a file with more spins than the limit."""
    if count > MAX_FILE_SPINS:
        raise TooLargeError(f"{where}a file holds at most {MAX_FILE_SPINS:,} spins, not {count:,}")


def require_bytes(count: int) -> None:
    """Refuse content past the limit on size."""
    if count > MAX_FILE_BYTES:
        raise TooLargeError(
            f"the content is past the limit of {format_bytes(MAX_FILE_BYTES)}, packed or unpacked"
        )


def read_content(path: Path) -> bytes:
    """The bytes of a file, or of the one file inside a gzip, xz, bzip2 or zip archive."""
    require_bytes(path.stat().st_size)
    data = bytearray()
    with path.open("rb") as file:
        while chunk := file.read(2**20):  # a pipe does not state its size
            data += chunk
            require_bytes(len(data))
    content = bytes(data)
    for _ in range(_MAX_NESTING):
        try:
            if content.startswith(b"\x1f\x8b"):
                content = _gunzip(content)
            elif content.startswith(b"\xfd7zXZ\0"):
                content = _join_streams(content, lzma.LZMADecompressor)
            elif _BZIP2_MAGIC.match(content):
                content = _join_streams(content, bz2.BZ2Decompressor)
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                content = _unzip(content)
        except (ProblemFileError, TooLargeError):
            raise
        except _DAMAGE as error:
            raise ProblemFileError(f"the archive cannot be unpacked: {error}") from None
    return content


def _gunzip(packed: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
        require_bytes(stream.seek(MAX_FILE_BYTES + 1))  # seeking measures without keeping
    return gzip.decompress(packed)


def _join_streams(
    packed: bytes, start: Callable[[], lzma.LZMADecompressor | bz2.BZ2Decompressor]
) -> bytes:
    """Unpack every stream. `lzma.open` and `bz2.open` ignore a later one that is damaged."""
    content = bytearray()
    while packed:
        stream = start()
        content += stream.decompress(packed, MAX_FILE_BYTES + 1 - len(content))
        require_bytes(len(content))
        if not stream.eof:
            raise EOFError("it ends too early")
        packed = stream.unused_data.lstrip(b"\0")
    return bytes(content)


def _unzip(packed: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/")
        ]
        if {"format.npy", "shape.npy"} <= {member.filename for member in members}:
            raise ProblemFileError(
                "this is a SciPy sparse .npz file, which is not read. Save the matrix with "
                "scipy.io.mmwrite, or use IsingModel(scipy.sparse.load_npz(path)) in Python"
            )
        if len(members) != 1:
            raise ProblemFileError(
                f"the archive must hold one file or array, but holds {len(members)}: "
                f"{quoted([member.filename for member in members])}. Save a workbook as CSV; "
                "load several arrays yourself and pass them to IsingModel(couplings, fields)"
            )
        require_bytes(members[0].file_size)
        with archive.open(members[0]) as stream:
            return stream.read(members[0].file_size + 1)


def decode(content: bytes) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16 or UTF-32.

    A byte of some other code page becomes U+FFFD: harmless in a comment, refused in a row.
    """
    require_memory(_BYTES_PER_CHARACTER * len(content), "Reading this file")
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)
