"""Finished runs on disk, each under a digest of everything that it depends on."""

import hashlib
import json
import re
from pathlib import Path

from kobold_gym.support.atomic import atomic_write

from .job import Job, Outcome

FORMAT_VERSION = 1


def store_run(out: Path, job: Job, outcome: Outcome) -> None:
    """Write the trained agent, then the record, whose presence marks the run as finished."""
    if outcome.saved_agent is not None:
        suffix, content = outcome.saved_agent
        label = re.sub(r"[^A-Za-z0-9]+", "-", f"{job.entrant.name[-30:]} {job.task.name[:50]}")
        origin = hashlib.sha256(" ".join([job.key, *sorted(outcome.sources.values())]).encode())
        name = f"{label.strip('-')}-seed{job.seed}-{origin.hexdigest()[:8]}{suffix}"
        outcome.row["kept"] = f"agents/{name}"
        _write(out / outcome.row["kept"], content)
    record = {
        "format_version": FORMAT_VERSION,
        "task": job.task.name,
        "agent": job.entrant.name,
        "settings": job.settings,
        "agent_settings": outcome.agent_settings,
        "worker_versions": outcome.versions,
        # A cluster's workers may have files that this machine cannot check.
        "sources": {path: digest for path, digest in outcome.sources.items() if _digest(path)},
        "seedless": outcome.seedless,
        "cpu_seconds": outcome.cpu_seconds,
        "row": outcome.row,
    }
    _write(out / "runs" / f"{job.key}.json", json.dumps(record, indent=1).encode())


def stored_run(out: Path, job: Job) -> Outcome | None:
    """The stored outcome, unless it is missing, damaged or made by code that has since changed."""
    try:
        record = json.loads((out / "runs" / f"{job.key}.json").read_bytes())
        row, sources = record["row"], record["sources"].items()
        if (
            record["format_version"] == FORMAT_VERSION
            and record["settings"] == job.settings
            and row["status"] in ("exact", "estimate")
            and all(_digest(path) == digest for path, digest in sources)
            and ("kept" not in row or (out / row["kept"]).is_file())
        ):
            return Outcome(row, record["seedless"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None


def _digest(path: str) -> str | None:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as file:
        file.write(content)
