"""Reads the runs that a table holds."""

import csv
from decimal import Decimal
from pathlib import Path

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tum", ".dat")


def read_table(problem: Problem, path: Path) -> list[Run]:
    """One run a file, or one for each value of its run column."""
    try:
        header, *rows = csv.reader(path.read_text().splitlines())
        wanted = [header.index(v.column or v.name) for v in problem.variables]
        time = header.index("t")
        stamps = np.array([int(Decimal(row[time]).scaleb(9)) for row in rows], dtype=np.int64)
        states = np.array([[float(row[i]) for i in wanted] for row in rows], dtype=np.float64)
    except (OSError, ValueError, ArithmeticError, IndexError) as error:
        raise InputError(f"{path}: {error}") from error
    return [Run(path.stem, stamps, states.reshape(len(rows), len(wanted)), str(path))]
