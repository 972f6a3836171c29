"""The file beside extracted runs that keeps what their CSV files cannot say."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.logs.bags.folder import is_bag
from barrier_ros.logs.tables.sniffing.encoding import sniff_text
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

MANIFEST = "extracted.json"
_KEY = "barrier_ros_extract_1"
_TYPES = {
    **dict.fromkeys(("sha256", "start", "goal", "name", "source"), str),
    **{"frames": dict, "bodies": dict, "notes": list, "closed": bool, "stops_ns": list},
}


def write_manifest(folder: Path, problem: Problem, runs: Mapping[str, Run]) -> None:
    """`runs` are by the names of their files, which are in the folder already."""
    alike = Counter(run.content_hash for run in runs.values())
    shared = Counter(run.source for run in runs.values())
    entries = {
        file: {
            "sha256": _digest(folder / file),
            "start": _start(problem),
            "goal": problem.goal_topic or "",
            "name": run.name,
            # Runs that are equal, or one a part of the other, are no copies if one log held both.
            "source": run.source if max(alike[run.content_hash], shared[run.source]) > 1 else "",
            "frames": dict(run.frames),
            "bodies": dict(run.bodies),
            "notes": run.notes,
            "closed": run.closed,
            "stops_ns": [] if run.stopped_ns is None else [run.stopped_ns],
        }
        for file, run in runs.items()
    }
    write_atomically(folder / MANIFEST, json.dumps({_KEY: entries}, indent=1).encode())


def manifest_entry(problem: Problem, path: Path) -> dict[str, Any] | None:
    """What `extract` recorded of this file, if it is listed. Refuses one that no longer fits."""
    entry = _listed(path.with_name(MANIFEST)).get(path.name)
    if entry is None:
        return None
    if entry["sha256"] != _digest(path):
        cause = "was changed after extract wrote it"
    elif problem.start != "first_sample" and entry["start"] != _start(problem):
        cause = f"was extracted under another start ({entry['start']})"
    elif problem.goal_topic and entry["goal"] != problem.goal_topic:
        cause = f"was not extracted under the goal {problem.goal_topic}"
    else:
        return entry
    raise InputError(
        f"{path}: {cause}; extract it again, or delete {MANIFEST} to read the folder as plain "
        "tables, whose frames are not checked"
    )


def _start(problem: Problem) -> str:
    if problem.start_action:
        return f"action {problem.start_action}"
    return problem.start_topic or problem.start


def check_whole(manifests: Iterable[Path], logs: Sequence[Path]) -> list[str]:
    """Refuse a folder from which a run is gone. One that was renamed or moved must be in `logs`.

    Several files of one folder, as a shell's `*.csv` names them, stand for the folder. Returns a
    note on those that are there, but were not named.
    """
    given = {log.absolute() for log in logs}
    folders = Counter(log.parent for log in given)
    named = (folder / MANIFEST for folder, count in folders.items() if count > 1)
    notes = []
    for manifest in sorted({*(path.absolute() for path in manifests), *named}):
        listed = _listed(manifest)
        gone = {
            name: e["sha256"]
            for name, e in listed.items()
            if not (manifest.parent / name).is_file()
        }
        if unread := [n for n in listed if n not in gone and manifest.parent / n not in given]:
            notes.append(f"{len(unread)} runs that {manifest} lists were not given: {unread[0]}, …")
        if not gone:
            continue
        tables = (log for log in given if log.is_file() and not is_bag(log))
        others = Counter(_digest(t) for t in tables if t.name not in _listed(t.with_name(MANIFEST)))
        for name, digest in gone.items():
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


def restored(run: Run, entry: Mapping[str, Any]) -> Run:
    return replace(
        run,
        name=entry["name"],
        source=entry["source"] or run.source,
        frames=entry["frames"],
        bodies=entry["bodies"],
        notes=tuple(entry["notes"]),
        closed=entry["closed"],
        stopped_ns=min(entry["stops_ns"], default=None),
    )


def _digest(path: Path) -> str:
    """Of the text, so that other line ends are no change."""
    return hashlib.sha256(sniff_text(path, None)[0].encode()).hexdigest()


@lru_cache(maxsize=8)
def _entries(path: Path, *_version: int) -> dict[str, dict[str, Any]]:
    try:
        entries: dict[str, dict[str, Any]] = json.loads(path.read_bytes())[_KEY]
        # Format 1 did not record bodies, goals or stops.
        defaults = {"bodies": {}, "goal": "", "stops_ns": []}
        entries = {file: defaults | entry for file, entry in entries.items()}
        if all(
            {key: type(value) for key, value in entry.items()} == _TYPES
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
    raise InputError(f"{path}: is damaged, or not written by this extract; extract the runs again")
