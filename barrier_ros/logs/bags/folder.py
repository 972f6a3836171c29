"""Which paths are bags, and which files make up a bag's folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import yaml

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_BAG_METADATA_BYTES

METADATA = "metadata.yaml"
_METADATA_KEY = "rosbag2_bagfile_information"
_STORAGE = re.compile(r"(.+)\.(?:(mcap|db3)(?:\.zstd?)?|bag|bag\.active)", re.IGNORECASE)
_SPLIT = re.compile(r"(.+)_(\d+)")
_SIDE_FILES = ("-wal", "-shm", "-journal")


@dataclass
class Layout:
    files: list[Path]  # in order
    declared_count: int = 0  # of messages, by metadata.yaml
    guessed: bool = False  # only their names say that the files are one recording
    notes: list[str] = field(default_factory=list)


def bag_name(path: Path) -> str:
    match = _STORAGE.fullmatch(path.name)
    return match[1] if match and not path.is_dir() else path.resolve().name


def is_side_file(name: str) -> bool:
    """Whether SQLite keeps a file of this name beside a bag."""
    return name.endswith(_SIDE_FILES) and ".db3" in name


def is_bag(path: Path) -> bool:
    """A bag file by its name, or a folder that rosbag2 wrote, with or without its metadata.yaml."""
    if not path.is_dir():
        return bool(_STORAGE.fullmatch(path.name))
    stems = _storage_files(path)
    if (path / METADATA).is_file():
        return bool(stems) or _METADATA_KEY.encode() in _metadata_bytes(path)
    # Without metadata, only their names tell the parts of one bag from a folder of bare bags.
    series = {match[1] if (match := _SPLIT.fullmatch(stem)) else "" for stem in stems}
    return len(series) == 1 and any(
        name == path.resolve().name or name.startswith("rosbag2_") for name in series
    )


def layout_of(path: Path, parts: Sequence[Path] = ()) -> Layout:
    if len(parts) > 1:
        return Layout(list(parts), notes=[f"its {len(parts)} numbered files are read as one log"])
    if not path.is_dir():
        return Layout([path])
    present = _storage_files(path)
    layout = _declared(path)
    for file in layout.files:
        if not file.is_file() and bag_name(file) not in present:
            raise InputError(f"{path}: {file.name} is missing, though {METADATA} lists it")
    listed = {
        bag_name(file): file if file.is_file() else present[bag_name(file)] for file in layout.files
    }
    layout.files = list(listed.values())
    if present.keys() - listed.keys():
        layout.files = _in_sequence(path, present | listed)
        if len(layout.files) > 1:
            layout.guessed = True
            layout.notes.append(
                f"{METADATA} does not list all of the bag's {len(layout.files)} files,"
                " so they were read in the order of their numbers"
            )
    if not layout.files:
        raise InputError(f"{path}: is not a bag: it holds no .mcap or .db3 file")
    return layout


def _storage_files(folder: Path) -> dict[str, Path]:
    """By stem. A file that was being compressed when its writer died is there twice."""
    found: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        match = _STORAGE.fullmatch(file.name)
        if match and match[2] and file.name[0] != "." and not file.is_dir():
            found.setdefault(match[1], file)
    return found


def _metadata_bytes(folder: Path) -> bytes:
    with (folder / METADATA).open("rb") as file:
        content = file.read(MAX_BAG_METADATA_BYTES + 1)
    if len(content) > MAX_BAG_METADATA_BYTES:
        raise InputError(
            f"{folder / METADATA}: is over {MAX_BAG_METADATA_BYTES:,} bytes, the limit"
        )
    return content


def _declared(folder: Path) -> Layout:
    """The files say all that reading needs, so metadata.yaml only serves to check them."""
    if not (folder / METADATA).is_file():
        return Layout([])
    try:
        information = yaml.safe_load(_metadata_bytes(folder))[_METADATA_KEY]
        names = [PurePosixPath(name).name for name in information["relative_file_paths"]]
        return Layout([folder / name for name in names], int(information["message_count"]))
    except (yaml.YAMLError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        return Layout(
            [], notes=[f"{METADATA} is damaged, so the bag's files were not checked by it"]
        )


def _in_sequence(folder: Path, files: dict[str, Path]) -> list[Path]:
    if len(files) == 1 and not _SPLIT.fullmatch(min(files)):
        return list(files.values())
    parts = [match for stem in files if (match := _SPLIT.fullmatch(stem))]
    numbered = {int(part[2]): files[part[0]] for part in parts}
    if len(numbered) < len(files) or len({part[1] for part in parts}) > 1:
        names = ", ".join(sorted(file.name for file in files.values()))
        raise InputError(f"{folder}: {names} are not the parts of one bag; name them one by one")
    for number in range(len(numbered)):
        if number not in numbered:
            raise InputError(f"{folder}: the part {parts[0][1]}_{number} of the bag is missing")
    return [numbered[number] for number in sorted(numbered)]
