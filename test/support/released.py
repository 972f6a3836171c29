"""The archives of files that releases wrote."""

import tarfile
from pathlib import Path

ARCHIVES = Path(__file__).parents[1] / "compat" / "samples"


def unpacked(name, folder):
    with tarfile.open(ARCHIVES / f"{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder / name
