"""`barrier-ros plan` says how many runs to record."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import get_args

from barrier_ros.certificate.claim import rounded_up
from barrier_ros.certificate.plan import Plan, plan
from barrier_ros.cli.console import print_json
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Condition, Group, Method
from barrier_ros.stats.sample_size import MAX_PLANNED_RUNS

_COLUMNS: dict[str, tuple[Method, Condition]] = {
    "pick or subgradient": ("pick", "level"),
    "holdout, level": ("holdout", "level"),
    "holdout, rate": ("holdout", "rate"),
}
_GROUP_COLUMNS: dict[str, tuple[Method, Condition]] = {"holdout": ("holdout", "level")}
_MEAN_RISK_NOTE = (
    "The last column always counts fresh runs, of which k violate. After so many, extend bounds "
    "their\nmean risk by as much, without assuming any independence. That bound says nothing "
    "about later runs."
)
_FLEET_NOTE = (
    "The chained figures are for one robot. Each further robot needs at least one more run, and "
    "extend\nrounds an odd k up for a fleet, so plan with the next even k."
)


def fraction(text: str) -> float:
    """Return the argument `text`, a number such as 0.01 or a percentage such as 1%, as a number."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments to `parser`."""
    parser.add_argument("--risk", type=fraction, required=True, help="the largest ε to accept")
    basis = parser.add_mutually_exclusive_group()
    basis.add_argument("--confidence", type=fraction, default=0.99, help="default: 0.99")
    basis.add_argument(
        "--certificate", type=Path, help="say how many more runs `extend` needs for this one"
    )
    parser.add_argument(
        "-k", type=int, nargs="+", default=[0, 1, 2, 3, 5, 10], help="the values of k to plan for"
    )
    parser.add_argument(
        "--chained", action="store_true", help="each run starts where the previous one ended"
    )
    parser.add_argument(
        "--group", choices=get_args(Group), help="count these, as the problem's `group` does"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the numbers of runs that `arguments` ask for, and return the exit status."""
    if arguments.certificate:
        return _plan_more(arguments)
    risk, confidence, group = arguments.risk, arguments.confidence, arguments.group
    columns = _GROUP_COLUMNS if group else _COLUMNS
    plan_for = partial(plan, risk, confidence, chained=arguments.chained, group=group)
    rows = [
        [plan_for(method=m, condition=c, k=k) for m, c in columns.values()] for k in arguments.k
    ]
    fresh = [plan_for(method="extend", k=k) for k in arguments.k]
    if arguments.json:
        plans = [asdict(each) for row in rows for each in row]
        extend = [*map(asdict, fresh)]
        print_json({"risk": risk, "confidence": confidence, "plans": plans, "extend": extend})
        return 0
    units = _units(fresh[0]).capitalize()
    print(f"{units} to record for ε ≤ {risk:.10g} at confidence {confidence:.10g}:\n")
    _print_table([*columns, "extend"], [[*r, f] for r, f in zip(rows, fresh, strict=True)])
    if group:
        print(
            f"\nk is the sum of each {group}'s fraction of violating runs, rounded up. The holdout "
            f"figures\ninclude its training {group}s. The {group}s of extend come after those that "
            "made the certificate."
        )
    else:
        print(
            "\nk counts the runs that violate and, under pick and subgradient, the few that "
            "training needs.\nThe holdout figures include its training runs; warmup and dynamics: "
            "estimate take more runs.\nFix the number before you record: stopping once ε looks "
            "good invalidates the confidence level.\nOnly extend lets you stop at any time. Its "
            "runs come after those that made the certificate."
        )
    print(_MEAN_RISK_NOTE)
    if arguments.chained and not group:
        print(_FLEET_NOTE)
    if not (group or arguments.chained):
        print(
            "Add --chained if each run starts where the previous one ended, or --group if runs of "
            "one day,\nlog or folder are more alike than others."
        )
    return 0


def _units(planned: Plan) -> str:
    return f"{planned.group or ('chained run' if planned.chained else 'run')}s"


def _plan_more(arguments: argparse.Namespace) -> int:
    from barrier_ros.certificate.file import load_certificate

    certificate, risk = load_certificate(arguments.certificate), arguments.risk
    group = certificate.problem.group
    if arguments.group not in (None, group):
        raise InputError(
            "--group: extend uses the certificate's own group; certify again to change it"
        )
    plans = [
        plan(risk, k=k, certificate=certificate, chained=arguments.chained) for k in arguments.k
    ]
    if arguments.json:
        listed = [*map(asdict, plans)]
        print_json({"risk": risk, "confidence": certificate.confidence, "plans": listed})
        return 0
    basis = "The runs that made it will not count."
    if certificate.extension:
        basis = f"Of its {certificate.n:,} fresh runs, {certificate.k:,} violate."
    print(f"{arguments.certificate} has ε = {rounded_up(certificate.epsilon)}. {basis}")
    print(f"More {_units(plans[0])} for extend to give ε ≤ {risk:.10g}, if k of them violate:\n")
    _print_table([f"more {group or 'run'}s"], [[each] for each in plans])
    print(f"\n{_MEAN_RISK_NOTE}")
    if plans[0].chained and not group and not certificate.extension:
        print(_FLEET_NOTE)
    k, n = certificate.bound_counts
    if certificate.extension and k and k - bool(group) >= risk * n:
        print("\nWhile violations stay as frequent as now, no number of runs will do.")
    return 0


def _print_table(titles: Sequence[str], rows: Sequence[Sequence[Plan]]) -> None:
    print(f"{'k':>4}", *(f"{title:>20}" for title in [*titles, "runs, no assumption"]))
    for row in rows:
        counts = [*(each.runs for each in row), row[-1].runs_for_mean_risk]
        cells = (f"over {MAX_PLANNED_RUNS}" if count is None else count for count in counts)
        print(f"{row[0].k:>4}", *(f"{cell:>20}" for cell in cells))
