"""`certify` on 1,000 CSV files as a whole process, report included.

The baseline is a process that only imports torch. The two are run in turns, and the figures are
medians.
"""

import compileall
import tempfile
from pathlib import Path
from statistics import median

import barrier_ros
from benchmarks.measuring import command, print_header, print_row, python

TRIES = {"jet": 5, "jet_whole": 3, "arm": 3, "aisle": 3}


def main() -> None:
    # pip does this for torch, and for every install but an editable one.
    compileall.compile_dir(Path(barrier_ros.__file__).parent, quiet=1)
    print_header("problem", "ε", "k", "CPU", "`import torch`", "ratio", "wall", "peak memory")
    for name, count in TRIES.items():
        with tempfile.TemporaryDirectory() as scratch:
            runs, output = Path(scratch, "runs"), Path(scratch, "output")
            command("simulate", name, "-n", 1000, "-o", runs)
            tries, baselines_s = [], []
            for _ in range(count):
                baselines_s.append(python("-c", "import torch").cpu_s)
                tries.append(command("certify", runs / "problem.yaml", runs, "-o", output))
        ratios = [each.cpu_s / base_s for each, base_s in zip(tries, baselines_s, strict=True)]
        print_row(
            name,
            f"{tries[0].result['epsilon']:.5f}",
            tries[0].result["k"],
            f"{median(each.cpu_s for each in tries):.1f} s",
            f"{median(baselines_s):.2f} s",
            f"{median(ratios):.2f}",
            f"{median(each.wall_s for each in tries):.1f} s",
            f"{max(each.peak_mb for each in tries):.0f} MB",
        )


if __name__ == "__main__":
    main()
