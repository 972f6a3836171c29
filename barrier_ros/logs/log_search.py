"""Finds the logs among files and folders."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import reading_from
from barrier_ros.logs.bags.bag_paths import METADATA, is_bag, is_side_file
from barrier_ros.logs.tables.manifest import MANIFEST
from barrier_ros.logs.tables.read_table import TABLE_SUFFIXES

# These count as logs, so that the table reader refuses them and no run is silently left out.
_UNSUPPORTED = ".xlsx .xls .ods .ulg .tlog .parquet .feather .mat .h5 .hdf5 .npy .npz .pkl"
_ARCHIVES = ".zip .gz .tgz .bz2 .xz .zst .zstd .7z .tar"
_LOG_SUFFIXES = {*TABLE_SUFFIXES, *_UNSUPPORTED.split(), *_ARCHIVES.split()}
_NOT_LOGS = ".yaml .yml .md .rst .html .pdf .onnx .msg .rviz .py .sh .png .jpg .jpeg .svg .gif .mp4"
_DOCUMENT_SUFFIXES = set(_NOT_LOGS.split())
_DOCUMENT_STEMS = {"readme", "license", "licence", "copying", "notes", "changelog"}
_IGNORED_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "__pycache__", MANIFEST}


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Return a sort key for `name` that puts run2 before run10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


class LogSearch:
    """Finds the `logs` in `paths`, in that order, and in natural order at any depth of a folder.

    A file that is given by name is always a log. In a folder, documents and hidden files are
    ignored, and `skipped` lists the other files that are not read.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self.skipped: list[Path] = []
        self.manifests: list[Path] = []  # those that `extract` wrote in the searched folders
        self._logs: dict[str, Path] = {}
        self._visited: set[Path] = set()
        for path in map(Path, paths):
            with reading_from(path):
                self._search(path.parent if path.name == METADATA and path.exists() else path)
        self.logs = list(self._logs.values())

    def _search(self, path: Path) -> None:
        if not path.is_dir():
            path.stat()
            self._add(path)
        elif not self._search_folder(path):
            raise InputError(f"{path}: holds no bags and no tables ({' '.join(TABLE_SUFFIXES)})")

    def _add(self, path: Path) -> None:
        self._logs.setdefault(os.path.abspath(path), path)  # noqa: PTH100

    def _search_folder(self, folder: Path) -> bool:
        """Add the logs in `folder`, and return whether it holds any."""
        if folder.resolve() in self._visited:
            return True
        self._visited.add(folder.resolve())
        found = in_bag = is_bag(folder)
        if in_bag:
            self._add(folder)
        for path in sorted(folder.iterdir(), key=lambda path: natural_order(path.name)):
            name, suffix = path.name.lower(), path.suffix.lower()
            if name == MANIFEST:
                self.manifests.append(path)
            if name.startswith((".", "~$")) or name in _IGNORED_NAMES or is_side_file(name):
                continue
            if path.is_dir():
                found |= self._search_folder(path)
            elif suffix in _DOCUMENT_SUFFIXES or (
                suffix in ("", ".txt") and path.stem.lower() in _DOCUMENT_STEMS
            ):
                continue
            elif in_bag:
                # This is probably an export of the bag, which must not count as a second run.
                if not is_bag(path) or ".bag" in name:
                    self.skipped.append(path)
            elif suffix in _LOG_SUFFIXES or is_bag(path):
                self._add(path)
                found = True
            else:
                self.skipped.append(path)
        return found
