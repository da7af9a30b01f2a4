"""Runs on disk, each under a digest of everything that it depends on.

`runs/` holds the finished runs, `fits/` the fits that a group's tasks share, and `failures/` the
runs that failed, until they succeed.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from kobold_gym.support.atomic import require_writable, write_together

from ..plan.suite import Suite
from .job import Job, Outcome, digest
from .rows import describe_task
from .sources import Source
from .versions import conflicts, installed

FORMAT_VERSION = 1


def prepare_store(out: Path) -> None:
    """Find out before any training that a folder cannot be written."""
    require_writable(out)
    for name in "runs", "agents", "fits", "failures":
        if (out / name).exists():
            require_writable(out / name)


def store_run(out: Path, job: Job, outcome: Outcome, suite: Suite) -> None:
    """Write the trained agent and the record, whose presence marks the run as finished."""
    failure = out / "failures" / f"{job.key}.json"
    if outcome.failed:
        # A failed fit is recorded with each of its tasks. A task that is too large is left out.
        if not job.fit_only and not outcome.too_large:
            _write({failure: _record(job, outcome, outcome.row, suite)})
        return
    # Runs with different neighbours or libraries share a key, and each keeps its own record.
    sources = sorted([source.name, source.digest] for source in outcome.sources.values())
    variant = digest([job.key, sources, outcome.libraries])[:8]
    path = _folder(out, job) / f"{job.key}-{variant}.json"
    files, row = {}, dict(outcome.row)
    if outcome.saved_agent is not None:
        suffix, content = outcome.saved_agent
        label = re.sub(r"[^A-Za-z0-9]+", "-", f"{job.agent.name[-30:]} {job.task.name[:50]}")
        row["kept"] = f"agents/{label.strip('-')}-seed{job.seed}-{variant}{suffix}"
        files[out / row["kept"]] = content
    if outcome.fitted is not None:
        files[path.with_suffix(".policy")] = outcome.fitted
    _write(files | {path: _record(job, outcome, row, suite)})
    failure.unlink(missing_ok=True)
    outcome.row = row


def _folder(out: Path, job: Job) -> Path:
    return out / ("fits" if job.fit_only else "runs")


def _write(files: dict[Path, bytes]) -> None:
    for path in files:
        path.parent.mkdir(exist_ok=True)
    write_together(files)


def _record(job: Job, outcome: Outcome, row: dict[str, Any], suite: Suite) -> bytes:
    record = {
        "format_version": FORMAT_VERSION,
        "task": job.task.name,
        "task_description": describe_task(job.task),
        "suite": {"name": suite.name, "version": suite.version, "questions": suite.questions},
        "agent": job.agent.name,
        "settings": job.settings,
        "agent_settings": outcome.agent_settings,
        "worker_versions": outcome.versions,
        "libraries": outcome.libraries,
        "sources": {path: source.digest for path, source in outcome.sources.items()},
        "named_sources": [vars(source) for source in outcome.sources.values()],
        "seedless": outcome.seedless,
        "cpu_seconds": outcome.cpu_seconds,
        "fitted": (job.fit or outcome).fitted_digest,
        "row": row,
    }
    return json.dumps(record, indent=1).encode()


def stored_run(out: Path, job: Job) -> Outcome | None:
    """The stored outcome, unless it is missing, damaged or made by code that has since changed."""
    for path in sorted(_folder(out, job).glob(f"{job.key}*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())
            outcome = _outcome(record, path, job)
            row, sources = outcome.row, outcome.sources.values()
            if (
                record["format_version"] == FORMAT_VERSION
                and record["settings"] == job.settings
                and record.get("fitted") == (job.fit or outcome).fitted_digest
                and not outcome.failed
                and ("kept" not in row or (out / row["kept"]).is_file())
                and not conflicts(outcome.versions, job.versions)
                and installed(outcome.libraries, job.agent.search_path) == outcome.libraries
                and all(source.digests_here(job.agent) == {source.digest} for source in sources)
            ):
                if record.get("agent") != job.agent.name:
                    _relabel(out, record, job.agent.name)
                return outcome
    return None


def _relabel(out: Path, reused: dict[str, Any], label: str) -> None:
    """Give a reused run's new label to all its agent's records, from which reports take names."""
    for path in [*out.glob("runs/*.json"), *out.glob("failures/*.json"), *out.glob("fits/*.json")]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(path.read_bytes())
            if (
                record["format_version"] == FORMAT_VERSION
                and record["agent"] == reused["agent"]
                and _code(record) == _code(reused)
            ):
                times = path.stat()
                _write({path: json.dumps(record | {"agent": label}, indent=1).encode()})
                os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))  # reports sort by age


def _code(record: dict[str, Any]) -> tuple[str, dict[str, str]]:
    """The digests of a run's agent, and of each file that it read."""
    files = {source["name"]: source["digest"] for source in record["named_sources"]}
    return record["settings"]["agent"], files


def _outcome(record: dict[str, Any], path: Path, job: Job) -> Outcome:
    sources = (Source(**entry) for entry in record["named_sources"])
    has_file = job.fit_only and record["fitted"]
    return Outcome(
        record["row"],
        record["seedless"],
        agent_settings=record["agent_settings"],
        sources=dict(zip(record["sources"], sources, strict=True)),
        versions=record["worker_versions"],
        libraries=record["libraries"],  # an older record lacks them, and so cannot be trusted
        fitted=path.with_suffix(".policy").read_bytes() if has_file else None,
    )
