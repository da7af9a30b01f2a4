"""A `.git` for the copy of a working tree, with which git can change nothing of the user's.

It has its own branches, index and settings, and reads the original's objects where they are.

This runs in the user's interpreter, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
from pathlib import Path

# The first belong to the whole repository, and the second to each of its working trees.
_COMMON = "config", "refs", "packed-refs", "reftable", "logs", "shallow", "info"
_OF_THE_TREE = "HEAD", "index", "sharedindex.*"
# These follow the user's own settings, and so replace them. A copied file keeps only its size and
# its time of change. No push goes anywhere.
_SETTINGS = """
[core]
\tbare = false
\tworktree = ..
\thooksPath = {nowhere}
\tfsmonitor = false
\tcheckStat = minimal
\ttrustctime = false
[gc]
\tauto = 0
[url "kobold-check-does-not-push://"]
\tpushInsteadOf = ""
"""
# git sets these for its hooks, in which the check may run.
_LOCATIONS = (
    *("GIT_DIR", "GIT_COMMON_DIR", "GIT_WORK_TREE"),
    *("GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY"),
)


def confine_git(root: Path) -> None:
    """Let git, when it runs under `root`, find only the repositories there."""
    for name in _LOCATIONS:
        os.environ.pop(name, None)
    os.environ["GIT_CEILING_DIRECTORIES"] = str(root)


def copy_repository(tree: Path, copy: Path) -> None:
    """Give the copy of a working tree its `.git`, unless the original's cannot be read."""
    git = copy / ".git"
    if os.path.lexists(git) or copy.resolve() != copy:
        return
    try:
        _copy_git_folder(tree, git)
    except OSError:
        shutil.rmtree(git, ignore_errors=True)
        return
    with contextlib.suppress(OSError, subprocess.CalledProcessError):  # git may not be installed
        _hide_gaps(tree, copy)


def _copy_git_folder(tree: Path, git: Path) -> None:
    own = common = tree / ".git"
    if own.is_file():  # in a submodule, or a tree from `git worktree add`
        own = common = tree / _line_in(own).removeprefix("gitdir: ")
    if (own / "commondir").is_file():
        common = own / _line_in(own / "commondir")
    objects = (common / "objects").resolve(strict=True)
    (git / "objects/info").mkdir(parents=True)
    (git / "objects/info/alternates").write_bytes(os.fsencode(objects) + b"\n")
    for folder, patterns in (common, _COMMON), (own, _OF_THE_TREE):
        for pattern in patterns:
            for path in folder.glob(pattern):
                if path.is_dir():
                    shutil.copytree(path, git / path.name)
                else:
                    shutil.copy2(path, git / path.name)
    own_settings = re.sub(rb"(?im)^[ \t]*pushurl[ \t]*=.*$", b"", (git / "config").read_bytes())
    (git / "config").write_bytes(own_settings + _SETTINGS.format(nowhere=os.devnull).encode())


def _hide_gaps(tree: Path, copy: Path) -> None:
    """Keep git from reporting the files that were not copied, and the links that were followed."""
    gaps = []
    for name in filter(None, _git(copy, "ls-files", "-z").split(b"\0")):
        original, copied = tree / os.fsdecode(name), copy / os.fsdecode(name)
        if os.path.islink(original) or (os.path.exists(original) and not os.path.exists(copied)):
            gaps.append(name)
    if gaps:
        _git(copy, "update-index", "--assume-unchanged", "-z", "--stdin", text=b"\0".join(gaps))
        (copy / ".git/info").mkdir(exist_ok=True)
        with (copy / ".git/info/exclude").open("ab") as ignored:
            for name in gaps:
                if os.path.isdir(copy / os.fsdecode(name)):  # or its files would count as new
                    ignored.write(b"\n/%s/" % name)


def _git(copy: Path, *arguments: str, text: bytes = b"") -> bytes:
    command = ["git", "--git-dir=.git", *arguments]
    return subprocess.run(command, cwd=copy, input=text, capture_output=True, check=True).stdout


def _line_in(file: Path) -> str:
    return os.fsdecode(file.read_bytes()).strip()
