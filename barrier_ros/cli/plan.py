"""barrier-ros plan"""

import argparse
from dataclasses import asdict

from barrier_ros.certificate.planning import MOST_PLANNED_RUNS, plan
from barrier_ros.cli.console import print_json
from barrier_ros.problem.model import Condition, Method

_COLUMNS: dict[str, tuple[Method, Condition]] = {
    "pick or subgradient": ("pick", "level"),
    "holdout, level": ("holdout", "level"),
    "holdout, rate": ("holdout", "rate"),
}


def share(text: str) -> float:
    """A number such as 0.01, or a percentage such as 1%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--risk", type=share, required=True, help="the largest ε to accept")
    parser.add_argument("--confidence", type=share, default=0.99, help="default: 0.99")
    parser.add_argument(
        "-k", type=int, nargs="+", default=[0, 1, 2, 3, 5, 10], help="the values of k to plan for"
    )


def run(arguments: argparse.Namespace) -> int:
    risk, confidence = arguments.risk, arguments.confidence
    rows = [
        [plan(risk, confidence, method=m, condition=c, k=k) for m, c in _COLUMNS.values()]
        for k in arguments.k
    ]
    if arguments.json:
        plans = [asdict(each) for row in rows for each in row]
        print_json({"risk": risk, "confidence": confidence, "plans": plans})
        return 0
    print(f"Runs to record for ε ≤ {risk:.10g} at confidence {confidence:.10g}:\n")
    print(f"{'k':>4}", *(f"{title:>20}" for title in _COLUMNS))
    for row in rows:
        cells = (f"{p.runs}" if p.runs else f"over {MOST_PLANNED_RUNS}" for p in row)
        print(f"{row[0].k:>4}", *(f"{cell:>20}" for cell in cells))
    print(
        "\nk counts the runs that violate and, under pick and subgradient, the few that training "
        "needs.\nThe holdout figures include its training share; warmup and dynamics: estimate "
        "take more runs.\nFix the number before you record: stopping once ε looks good voids "
        "the confidence."
    )
    return 0
