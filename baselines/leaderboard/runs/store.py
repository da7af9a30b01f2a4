"""Finished runs on disk, each under a digest of everything that it depends on."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from kobold_gym.support.atomic import require_writable, write_together

from ..rows import describe_task
from ..suite import Suite
from .job import Job, Outcome
from .sources import Source
from .versions import conflicts

FORMAT_VERSION = 1


def prepare_store(out: Path) -> None:
    """Find out before any training that a folder cannot be written."""
    for folder in out, out / "runs", out / "agents":
        if folder == out or folder.exists():
            require_writable(folder)


def store_run(out: Path, job: Job, outcome: Outcome, suite: Suite) -> None:
    """Write the trained agent and the record, whose presence marks the run as finished."""
    sources = sorted(outcome.sources.values(), key=lambda one: one.name)
    # Copies of an agent with different neighbours share a key, and each keeps its own record.
    identity = " ".join([job.key, *(f"{one.name} {one.digest}" for one in sources)])
    variant = hashlib.sha256(identity.encode(errors="backslashreplace")).hexdigest()[:8]
    files, row = {}, dict(outcome.row)
    if outcome.saved_agent is not None:
        suffix, content = outcome.saved_agent
        label = re.sub(r"[^A-Za-z0-9]+", "-", f"{job.entrant.name[-30:]} {job.task.name[:50]}")
        row["kept"] = f"agents/{label.strip('-')}-seed{job.seed}-{variant}{suffix}"
        files[out / row["kept"]] = content
    record = {
        "format_version": FORMAT_VERSION,
        "task": job.task.name,
        "task_description": describe_task(job.task),
        "suite": {"name": suite.name, "version": suite.version, "questions": suite.questions},
        "agent": job.entrant.name,
        "settings": job.settings,
        "agent_settings": outcome.agent_settings,
        "worker_versions": outcome.versions,
        "sources": {path: one.digest for path, one in outcome.sources.items()},
        "named_sources": [vars(one) for one in sources],
        "seedless": outcome.seedless,
        "cpu_seconds": outcome.cpu_seconds,
        "row": row,
    }
    name = f"{job.key}-{variant}" if sources else job.key
    files[out / "runs" / f"{name}.json"] = json.dumps(record, indent=1).encode()
    for path in files:
        path.parent.mkdir(exist_ok=True)
    write_together(files)
    outcome.row = row


def stored_run(out: Path, job: Job) -> Outcome | None:
    """The stored outcome, unless it is missing, damaged or made by code that has since changed."""
    for path in sorted((out / "runs").glob(f"{job.key}*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())
            row = record["row"]
            if (
                record["format_version"] == FORMAT_VERSION
                and row["status"] in ("exact", "estimate")
                and ("kept" not in row or (out / row["kept"]).is_file())
                and not conflicts(record["worker_versions"], job.versions)
                and _matches(record, job)
            ):
                return Outcome(row, record["seedless"], versions=record["worker_versions"])
    return None


def _matches(record: dict[str, Any], job: Job) -> bool:
    sources = (Source(**entry) for entry in record["named_sources"])
    return record["settings"] == job.settings and all(
        one.digests_here(job.entrant) == {one.digest} for one in sources
    )
