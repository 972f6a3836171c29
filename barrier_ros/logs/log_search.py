"""Finds the logs among files and folders."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import reading_from
from barrier_ros.logs.bags.folder import METADATA, is_bag, is_side_file
from barrier_ros.logs.tables.manifest import MANIFEST
from barrier_ros.logs.tables.read_table import TABLE_SUFFIXES

# Logs that cannot be read. The table reader refuses them by name, so that no run goes missing.
_FOREIGN = ".xlsx .xls .ods .ulg .tlog .parquet .feather .mat .h5 .hdf5 .npy .npz .pkl"
_PACKED = ".zip .gz .tgz .bz2 .xz .zst .zstd .7z .tar"
_LOG_SUFFIXES = {*TABLE_SUFFIXES, *_FOREIGN.split(), *_PACKED.split()}
_PAPERS = ".yaml .yml .md .rst .html .pdf .onnx .msg .rviz .py .sh .png .jpg .jpeg .svg .gif .mp4"
_PAPER_SUFFIXES = set(_PAPERS.split())
_PAPER_STEMS = {"readme", "license", "licence", "copying", "notes", "changelog"}
_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx", "__pycache__", MANIFEST}


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Sorts run2 before run10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


class LogSearch:
    """`logs` are in the order given, and in natural order within a folder, at any depth.

    A file that is named outright is a log. In a folder, documents and hidden files are passed over;
    `skipped` holds any other file that is not read.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self.skipped: list[Path] = []
        self.manifests: list[Path] = []  # of `extract`, in the folders that were searched
        self._logs: dict[str, Path] = {}
        self._folders: set[Path] = set()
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
        """Say whether it holds a log."""
        if folder.resolve() in self._folders:
            return True
        self._folders.add(folder.resolve())
        found = in_bag = is_bag(folder)
        if in_bag:
            self._add(folder)
        for path in sorted(folder.iterdir(), key=lambda path: natural_order(path.name)):
            name, suffix = path.name.lower(), path.suffix.lower()
            if name == MANIFEST:
                self.manifests.append(path)
            if name.startswith((".", "~$")) or name in _CLUTTER or is_side_file(name):
                continue
            if path.is_dir():
                found |= self._search_folder(path)
            elif suffix in _PAPER_SUFFIXES or (
                suffix in ("", ".txt") and path.stem.lower() in _PAPER_STEMS
            ):
                continue
            elif in_bag:
                # Most likely an export of the bag, which must not count as a second run.
                if not is_bag(path) or ".bag" in name:
                    self.skipped.append(path)
            elif suffix in _LOG_SUFFIXES or is_bag(path):
                self._add(path)
                found = True
            else:
                self.skipped.append(path)
        return found
