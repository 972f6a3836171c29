"""`certify` on more and more `aisle` runs, as a whole process from CSV files."""

import tempfile
from pathlib import Path

from benchmarks.measuring import command, print_header, print_row


def main() -> None:
    print_header("runs", "ε", "wall", "CPU", "peak memory")
    for count in (1_000, 10_000, 100_000):
        with tempfile.TemporaryDirectory() as scratch:
            runs = Path(scratch, "runs")
            command("simulate", "aisle", "-n", count, "-o", runs)
            done = command("certify", runs / "problem.yaml", runs, "-o", Path(scratch, "output"))
        print_row(
            f"{count:,}",
            f"{done.result['epsilon']:.2g}",
            f"{done.wall_s:.1f} s",
            f"{done.cpu_s:.1f} s",
            f"{done.peak_mb:.0f} MB",
        )


if __name__ == "__main__":
    main()
