"""Recognises bags by their paths, and lists the files that make up a bag."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import yaml

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_BAG_METADATA_BYTES

METADATA = "metadata.yaml"
_METADATA_KEY = "rosbag2_bagfile_information"
_STORAGE_FILE = re.compile(r"(.+)\.(?:(mcap|db3)(?:\.zstd?)?|bag|bag\.active)", re.IGNORECASE)
_NUMBERED = re.compile(r"(.+)_(\d+)")


@dataclass
class BagFiles:
    """The storage files of one bag, and notes for the user on how they were found."""

    files: list[Path]  # in order
    declared_count: int = 0  # of messages, according to metadata.yaml
    guessed: bool = False  # only their names suggest that the files are one recording
    notes: list[str] = field(default_factory=list)


def bag_name(path: Path) -> str:
    """Return the name of the bag at `path`: the folder's name, or the file's without suffixes."""
    match = _STORAGE_FILE.fullmatch(path.name)
    return match[1] if match and not path.is_dir() else path.resolve().name


def is_side_file(name: str) -> bool:
    """Return whether `name` is that of a journal or index that SQLite keeps beside a bag."""
    return name.endswith(("-wal", "-shm", "-journal")) and ".db3" in name


def is_bag(path: Path) -> bool:
    """Return whether `path` is named like a bag file, or is a folder that rosbag2 wrote."""
    if not path.is_dir():
        return bool(_STORAGE_FILE.fullmatch(path.name))
    stems = _storage_files(path)
    if (path / METADATA).is_file():
        return bool(stems) or _METADATA_KEY.encode() in _metadata_bytes(path)
    # Without metadata, only the names distinguish the parts of one bag from separate bags.
    prefixes = {match[1] if (match := _NUMBERED.fullmatch(stem)) else "" for stem in stems}
    return len(prefixes) == 1 and any(
        name == path.resolve().name or name.startswith("rosbag2_") for name in prefixes
    )


def bag_files(path: Path, parts: Sequence[Path] = ()) -> BagFiles:
    """Return the files of the bag at `path`, or else its `parts` if it is a split recording."""
    if len(parts) > 1:
        return BagFiles(list(parts), notes=[f"its {len(parts)} numbered files are read as one log"])
    if not path.is_dir():
        return BagFiles([path])
    present = _storage_files(path)
    found = _read_metadata(path)
    for file in found.files:
        if not file.is_file() and bag_name(file) not in present:
            raise InputError(f"{path}: {file.name} is missing, though {METADATA} lists it")
    listed = {
        bag_name(file): file if file.is_file() else present[bag_name(file)] for file in found.files
    }
    found.files = list(listed.values())
    if present.keys() - listed.keys():
        found.files = _in_numbered_order(path, present | listed)
        if len(found.files) > 1:
            found.guessed = True
            found.notes.append(
                f"{METADATA} does not list all of the bag's {len(found.files)} files,"
                " so they were read in the order of their numbers"
            )
    if not found.files:
        raise InputError(f"{path}: is not a bag: it holds no .mcap or .db3 file")
    return found


def files_of_recording(path: Path) -> set[Path]:
    """Return the files that may belong to the log at `path`, if it is a split recording."""
    if path.is_dir():
        return set(_storage_files(path).values()) or {path}
    if not (path.is_file() and is_bag(path) and (part := _NUMBERED.fullmatch(bag_name(path)))):
        return {path}
    names = ((file, _NUMBERED.fullmatch(bag_name(file))) for file in path.parent.iterdir())
    return {file for file, name in names if name and name[1] == part[1]}


def _storage_files(folder: Path) -> dict[str, Path]:
    """Return the files by stem. Of the two that a crash during compression leaves, one is kept."""
    found: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        match = _STORAGE_FILE.fullmatch(file.name)
        if match and match[2] and file.name[0] != "." and not file.is_dir():
            found.setdefault(match[1], file)
    return found


def _metadata_bytes(folder: Path) -> bytes:
    with (folder / METADATA).open("rb") as file:
        content = file.read(MAX_BAG_METADATA_BYTES + 1)
    if len(content) > MAX_BAG_METADATA_BYTES:
        raise InputError(f"{file.name}: exceeds the limit of {MAX_BAG_METADATA_BYTES:,} bytes")
    return content


def _read_metadata(folder: Path) -> BagFiles:
    """Return what metadata.yaml declares. It is only used to check that nothing is missing."""
    if not (folder / METADATA).is_file():
        return BagFiles([])
    try:
        information = yaml.safe_load(_metadata_bytes(folder))[_METADATA_KEY]
        names = [PurePosixPath(name).name for name in information["relative_file_paths"]]
        return BagFiles([folder / name for name in names], int(information["message_count"]))
    except (yaml.YAMLError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        return BagFiles([], notes=[f"{METADATA} is damaged, so it was not used to check the bag"])


def _in_numbered_order(folder: Path, files: dict[str, Path]) -> list[Path]:
    if len(files) == 1 and not _NUMBERED.fullmatch(min(files)):
        return list(files.values())
    parts = [match for stem in files if (match := _NUMBERED.fullmatch(stem))]
    numbered = {int(part[2]): files[part[0]] for part in parts}
    if len(numbered) < len(files) or len({part[1] for part in parts}) > 1:
        names = ", ".join(sorted(file.name for file in files.values()))
        raise InputError(f"{folder}: {names} are not the parts of one bag; name them one by one")
    for number in range(len(numbered)):
        if number not in numbered:
            raise InputError(f"{folder}: the part {parts[0][1]}_{number} of the bag is missing")
    return [numbered[number] for number in sorted(numbered)]
