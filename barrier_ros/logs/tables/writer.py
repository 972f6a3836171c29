"""Writes a run as a CSV file that reads back bit for bit."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from barrier_ros.arrays import NS_PER_S
from barrier_ros.compat.released_finding_texts import finding_from_sentence
from barrier_ros.files import writing_to
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.run import Run

# Without this column, a finding that the samples do not show would be lost on reading them back.
FLAW_COLUMN = "barrier_ros flaw"
ENDING_COLUMN = "barrier_ros ending"
_FLAW_SEPARATOR = " | "
_CODED_FLAW = re.compile(r"\[(\w+)\] (.*)")
_CODES = {code.value: code for code in Code}
WRITTEN_STAMP = re.compile(r"-?\d+\.\d{9}")


def write_run(path: Path, names: Sequence[str], run: Run) -> None:
    """Write `run` to `path`: `t` in seconds, then the variables `names`.

    The write is not atomic, so callers write into a temporary folder.
    """
    header = _header(names)
    columns = [
        [_seconds(stamp_ns) for stamp_ns in run.stamps_ns.tolist()],
        *(list(map(repr, values)) for values in run.states.T.tolist()),
    ]
    if run.ending and len(run.stamps_ns):
        header.append(ENDING_COLUMN)
        columns.append([""] * len(run.stamps_ns))
        columns[-1][run.ending_index] = run.ending
    if (run.flaws or run.stopped_ns is not None) and len(run.stamps_ns):
        header.append(FLAW_COLUMN)
        columns.append(_flaw_cells(run))
    lines = [_csv_line(header), *map(",".join, zip(*columns, strict=True)), ""]
    with writing_to(path):
        path.write_bytes("\n".join(lines).encode(errors="replace"))


def looks_written(path: Path, names: Sequence[str], rows: int = 1000) -> bool:
    """Return whether the first `rows` of `path` are as `write_run` writes the variables `names`."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            header, *lines = file.read(8192).decode(errors="replace").split("\n", rows + 1)
        cells = [line.rstrip("\r").split(",")[: len(names) + 1] for line in lines[:-1]]
        header = header.rstrip("\r").removesuffix(f",{FLAW_COLUMN}")
        header = header.removesuffix(f",{ENDING_COLUMN}")
        return header == _csv_line(_header(names)) and all(
            WRITTEN_STAMP.fullmatch(stamp) and all(repr(float(cell)) == cell for cell in values)
            for stamp, *values in cells
        )
    except (OSError, ValueError):
        return False


def _header(names: Sequence[str]) -> list[str]:
    return ["t" if "t" not in names else "time [s]", *map(_escape_formula, names)]


def _seconds(stamp_ns: int) -> str:
    whole, fraction = divmod(abs(stamp_ns), NS_PER_S)
    return f"{'-' if stamp_ns < 0 else ''}{whole}.{fraction:09d}"


def _flaw_cells(run: Run) -> list[str]:
    cells = [""] * len(run.stamps_ns)
    reasons: dict[int, list[str]] = {}
    for flaw in (*run.flaws, *_stop_as_flaw(run)):
        reason = f"[{flaw.code.value}] " + " ".join(flaw.text.replace("|", "/").split())
        reasons.setdefault(min(flaw.index, len(cells) - 1), []).append(reason)
    for index, texts in reasons.items():
        cells[index] = _csv_line([_FLAW_SEPARATOR.join(texts)])
    return cells


def _stop_as_flaw(run: Run) -> list[Finding]:
    if run.stopped_ns is None:
        return []
    index = max(int(run.stamps_ns.searchsorted(run.stopped_ns, "right")) - 1, 0)
    return [Finding.of(Code.STOPPED_BY_MONITOR, seconds=float(run.times[index])).at(index)]


def with_written_stop(run: Run) -> Run:
    """Return `run` with a monitor's stop from the flaw column as `stopped_ns`, and no flaw."""
    stops = [flaw for flaw in run.flaws if flaw.code is Code.STOPPED_BY_MONITOR]
    if not stops:
        return run
    flaws = tuple(flaw for flaw in run.flaws if flaw.code is not Code.STOPPED_BY_MONITOR)
    return replace(run, flaws=flaws, stopped_ns=int(run.stamps_ns[stops[0].index]))


def read_flaw_cell(cell: str) -> list[Finding]:
    """Return the findings in a `cell` of the flaw column. Releases before 0.3 wrote no codes."""
    findings = []
    for text in cell.split(_FLAW_SEPARATOR):
        match = _CODED_FLAW.fullmatch(text)
        if match and match[1] in _CODES:
            findings.append(Finding(_CODES[match[1]], match[2]))
        else:
            findings.append(finding_from_sentence(text))
    return findings


def _escape_formula(text: str) -> str:
    """Return `text` in a form that no spreadsheet runs as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _csv_line(cells: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()[:-1]
