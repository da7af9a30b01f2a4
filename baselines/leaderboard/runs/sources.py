"""The user's own code, as opposed to installed libraries."""

import hashlib
import sys
import sysconfig
import time
from pathlib import Path

import kobold_gym as kg

from .entrants import ENTRANT_MODULE

_STARTED = time.time()


def is_library(path: str) -> bool:
    own = (*kg.__path__, str(Path(__file__).parents[2]), sysconfig.get_path("stdlib"))
    return path.startswith(own) or "site-packages" in path or "dist-packages" in path


def users_modules() -> dict[str, str]:
    """A digest of every imported file that is not part of an installed library."""
    found = {}
    for name, module in list(sys.modules.items()):
        path = getattr(module, "__dict__", {}).get("__file__")
        ours = name.partition(".")[0] in (kg.__name__, ENTRANT_MODULE)
        if not ours and isinstance(path, str) and not is_library(path) and Path(path).is_file():
            found[path] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
            if Path(path).stat().st_mtime > _STARTED:  # this process may be running older code
                found[path] = "edited during the run"
    return found
