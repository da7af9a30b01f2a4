"""Blanking the recording machine's folders, which pickled code and tracebacks name."""

import gzip
import io
import sys
import tempfile
import zipfile
from pathlib import Path

import kobold_gym

_FOLDERS = sys.prefix, Path(kobold_gym.__file__).parents[1], Path(__file__).parents[1]


def scrubbed(content):
    """A file's content without those folders. Lengths are kept, because a pickle stores them."""
    if content.startswith(b"\x1f\x8b"):
        return gzip.compress(scrubbed(gzip.decompress(content)), mtime=0)
    if content.startswith(b"PK"):
        return _scrubbed_archive(content)
    for folder in *_FOLDERS, tempfile.gettempdir():
        name = f"{folder}/".encode()
        content = content.replace(name, b"/".rjust(len(name), b"_"))
    return content


def _scrubbed_archive(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member: archive.read(member) for member in archive.infolist()}
    clean = {member: scrubbed(part) for member, part in members.items()}
    if clean == members:
        return content
    with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as archive:
        for member, part in clean.items():
            archive.writestr(member, part)
    return rewritten.getvalue()
