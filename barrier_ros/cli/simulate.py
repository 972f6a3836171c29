"""`barrier-ros simulate` writes runs of an example system, with its problem file."""

import argparse
import shlex

from barrier_ros.cli.console import positive_int, print_json, progress_bars
from barrier_ros.cli.log_options import add_output
from barrier_ros.errors import InputError
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.files import new_folder
from barrier_ros.limits import MAX_SIMULATED_RUNS
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.text import counted

_BATCH = 500


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("example", choices=EXAMPLES, metavar="EXAMPLE", help=", ".join(EXAMPLES))
    parser.add_argument(
        "-n",
        "--runs",
        type=positive_int,
        metavar="N",
        help="how many (default: 1000; four_d: 100; warehouse: 400)",
    )
    add_output(parser)
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same runs")
    parser.add_argument("--faulty", action="store_true", help="give every run the system's fault")


def run(arguments: argparse.Namespace) -> int:
    """Write the runs that `arguments` ask for, and return the exit status."""
    example = EXAMPLES[arguments.example]
    count = arguments.runs or example.runs
    if count > MAX_SIMULATED_RUNS:
        raise InputError(f"-n {count} is over the limit of {MAX_SIMULATED_RUNS:,} runs")
    if arguments.seed < 0:
        raise InputError(f"--seed {arguments.seed} is negative")
    names = example.problem().names
    with new_folder(arguments.output) as folder, progress_bars() as progress:
        example.copy_problem(folder)
        for first in range(0, count, _BATCH):
            size = min(_BATCH, count - first)
            batch = example.simulate(size, arguments.seed, faulty=arguments.faulty, first=first)
            for done, simulated in enumerate(batch, first + 1):
                write_run(folder / f"{simulated.run.name}.csv", names, simulated.run)
                progress("simulating", done, count)
    problem, runs = str(arguments.output / "problem.yaml"), str(arguments.output)
    if arguments.json:
        print_json({"example": example.name, "runs": count, "output": runs, "problem": problem})
        return 0
    print(f"Wrote {counted(count)} of {example.name} to {runs}.")
    step = ["replay", "CERTIFICATE", runs]
    if not arguments.faulty:
        step = ["certify", problem, runs, "-o", "certificate"]
    print("Next: barrier-ros", shlex.join(step))
    return 0
