"""Writes and checks extracted.json, which holds what the CSV files of extracted runs cannot."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from barrier_ros.compat.released_finding_texts import notes_mention_late_readings
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.logs.bags.bag_paths import is_bag
from barrier_ros.logs.tables.sniffing.open_table import sniff_text
from barrier_ros.problem.model import Problem
from barrier_ros.runs.filter_evidence import filter_digest
from barrier_ros.runs.run import Run

MANIFEST = "extracted.json"
_KEY = "barrier_ros_extract_1"
_OLDER_NOTE = (
    "an earlier release extracted it, which overlooked late samples, unobserved starts and some "
    "cancelled goals; extract its bag again"
)
_TYPES = {
    **dict.fromkeys(("sha256", "start", "goal", "name", "source", "id", "filter"), str),
    **{"frames": dict, "bodies": dict, "notes": list, "closed": bool, "stops_ns": list},
    "late_readings": bool,
    "replaced_goals": int,
}


def write_manifest(folder: Path, problem: Problem, runs: Mapping[str, Run]) -> None:
    """Write the manifest into `folder`. `runs` maps the name of each file there to its run."""
    entries = {
        file: {
            "sha256": _digest(folder / file),
            "start": _start(problem),
            "goal": problem.goal_topic or "",
            "name": run.name,
            "id": run.id,
            # The log decides which equal runs are duplicates, and the group that a run is in.
            "source": str(Path(run.source).absolute()) if problem.group else run.source,
            "frames": dict(run.frames),
            "bodies": dict(run.bodies),
            "notes": run.notes,
            "closed": run.closed,
            "stops_ns": [] if run.stopped_ns is None else [run.stopped_ns],
            "late_readings": run.had_late_readings,
            "replaced_goals": run.replaced_goals,
            "filter": run.filter_digest,
        }
        for file, run in runs.items()
    }
    write_atomically(folder / MANIFEST, json.dumps({_KEY: entries}, indent=1).encode())


def manifest_entry(problem: Problem, path: Path) -> dict[str, Any] | None:
    """Return what `extract` recorded about the file at `path`, or None if no manifest lists it.

    Refuse a file that was changed, or extracted under another start or goal than `problem` has.
    """
    entry = _listed(path.with_name(MANIFEST)).get(path.name)
    if entry is None:
        return None
    if entry["sha256"] != _digest(path):
        cause = "was changed after extract wrote it"
    elif problem.start != "first_sample" and entry["start"] != _start(problem):
        cause = f"was extracted under another start ({entry['start']})"
    elif problem.goal_topic and entry["goal"] != problem.goal_topic:
        cause = f"was not extracted under the goal {problem.goal_topic}"
    elif problem.filter and entry["filter"] != filter_digest(problem):
        raise InputError(
            f"{path}: the file was not extracted with the safety filter's settings in "
            f"{problem.source}, so its commands and scans were not checked; extract it again"
        )
    else:
        return entry
    raise InputError(
        f"{path}: the file {cause}; extract it again, or delete {MANIFEST} to read the folder as "
        "plain tables, whose frames are not checked"
    )


def _start(problem: Problem) -> str:
    if problem.start_action:
        return f"action {problem.start_action}"
    return problem.start_topic or problem.start


def check_no_run_missing(manifests: Iterable[Path], logs: Sequence[Path]) -> list[str]:
    """Refuse a run that one of the `manifests` lists, if its file is gone and not among `logs`.

    A folder's manifest is also checked if `logs` has several of its files, as `*.csv` gives them.
    The result is a note for each manifest with files that exist but are not in `logs`.
    """
    given = {log.absolute() for log in logs}
    folders = Counter(log.parent for log in given)
    implied = (folder / MANIFEST for folder, count in folders.items() if count > 1)
    notes = []
    for manifest in sorted({*(path.absolute() for path in manifests), *implied}):
        listed = _listed(manifest)
        gone = [name for name in listed if not (manifest.parent / name).is_file()]
        if unread := [n for n in listed if n not in gone and manifest.parent / n not in given]:
            notes.append(f"{len(unread)} runs that {manifest} lists were not given: {unread[0]}, …")
        if not gone:
            continue
        tables = (log for log in given if log.is_file() and not is_bag(log))
        others = Counter(_digest(t) for t in tables if t.name not in _listed(t.with_name(MANIFEST)))
        for name in gone:
            digest = listed[name]["sha256"]
            others[digest] -= 1
            if others[digest] < 0:
                raise InputError(
                    f"{manifest.parent}: {name} is missing, though {MANIFEST} lists it; put it "
                    "back or extract again, since leaving out a run voids the claim"
                )
    return notes


def _listed(manifest: Path) -> dict[str, dict[str, Any]]:
    try:
        status = manifest.stat()
    except OSError:
        return {}
    return _entries(manifest, status.st_ino, status.st_ctime_ns, status.st_size)


def with_manifest_entry(run: Run, entry: Mapping[str, Any]) -> Run:
    """Return `run` with the name and the other attributes that its manifest `entry` holds."""
    return replace(
        run,
        name=entry["name"],
        id=entry["id"],
        source=entry["source"] or run.source,
        frames=entry["frames"],
        bodies=entry["bodies"],
        notes=tuple(entry["notes"]),
        closed=entry["closed"],
        stopped_ns=min(entry["stops_ns"], default=None),
        had_late_readings=entry["late_readings"],
        replaced_goals=entry["replaced_goals"],
        filter_digest=entry["filter"],
    )


def _digest(path: Path) -> str:
    """Return the SHA-256 of the text, so that other line ends do not count as a change."""
    return hashlib.sha256(sniff_text(path, None)[0].encode()).hexdigest()


@lru_cache(maxsize=8)
def _entries(path: Path, *_version: int) -> dict[str, dict[str, Any]]:
    """Read a manifest. `_version` only keeps the cache from serving a file that has changed."""
    try:
        entries: dict[str, dict[str, Any]] = json.loads(path.read_bytes())[_KEY]
        # Earlier releases did not record these.
        defaults = {"bodies": {}, "goal": "", "stops_ns": [], "id": "", "replaced_goals": 0}
        defaults["filter"] = ""
        for entry in entries.values():
            if "replaced_goals" not in entry and entry["frames"]:
                entry["notes"] = [*entry["notes"], _OLDER_NOTE]
        entries = {file: defaults | entry for file, entry in entries.items()}
        for entry in entries.values():
            entry.setdefault("late_readings", notes_mention_late_readings(entry["notes"]))
        if all(
            {key: type(value) for key, value in entry.items()} == _TYPES
            and entry["replaced_goals"] >= 0
            and all(type(stamp) is int for stamp in entry["stops_ns"])
            and all(
                isinstance(text, str)
                for text in [*entry["notes"], *entry["frames"].values(), *entry["bodies"].values()]
            )
            for entry in entries.values()
        ):
            return entries
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"{path}: the file is damaged, or another version of extract wrote it; extract again"
    )
