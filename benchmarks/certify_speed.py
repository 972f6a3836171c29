"""`certify` on 1,000 CSV files as a whole process, report included. The median of three."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measuring import command, print_header, print_row


def main() -> None:
    print_header("problem", "ε", "k", "CPU", "wall", "peak memory")
    for name in ("jet", "jet_whole", "arm", "aisle"):
        with tempfile.TemporaryDirectory() as scratch:
            runs, output = Path(scratch, "runs"), Path(scratch, "output")
            command("simulate", name, "-n", 1000, "-o", runs)
            tries = [
                command("certify", runs / "problem.yaml", runs, "-o", output) for _ in range(3)
            ]
        print_row(
            name,
            f"{tries[0].result['epsilon']:.5f}",
            tries[0].result["k"],
            f"{median(each.cpu_s for each in tries):.1f} s",
            f"{median(each.wall_s for each in tries):.1f} s",
            f"{max(each.peak_mb for each in tries):.0f} MB",
        )


if __name__ == "__main__":
    main()
