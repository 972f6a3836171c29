"""One recording counts once, in whatever forms it is there."""

import numpy as np
import pytest
from support.rail import EPOCH_NS, rail_problem, rail_run, trip, write_log

from barrier_ros import InputError, Run, certify, read_runs, verify

EPOCH_S = EPOCH_NS / 1e9
EXPORTS = {
    "three decimals": lambda path, x, start: write_log(path, x, start, digits="%.3f"),
    "five digits": lambda path, x, start: write_log(path, x, start, digits="%.5g"),
    "float32": lambda path, x, start: write_log(path, x.astype(np.float32), start),
    "cut off": lambda path, x, start: write_log(path, np.trunc(x * 1e4) / 1e4, start),
    "timed by arrival": lambda path, x, start: write_log(path, x, start + 0.03),
    "thinned": lambda path, x, start: write_log(path, x[::2], start, step_s=0.2, digits="%.4f"),
    "trimmed": lambda path, x, start: write_log(path, x[:-6], start, digits="%.4f"),
}


def with_exports(folder, export, epoch_s, **settings):
    random = np.random.default_rng(0)
    for index in range(10):
        x = trip(random, samples=31)
        write_log(folder / f"log{index}.csv", x, epoch_s and epoch_s + 60 * index)
        export(folder / f"export{index}.csv", x, epoch_s and epoch_s + 60 * index)
    problem = rail_problem(max_gap=0.2, **settings)
    return problem, read_runs(problem, [folder])


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_beside_its_log_counts_once(tmp_path, form):
    problem, runs = with_exports(tmp_path, EXPORTS[form], EPOCH_S)
    certificate = certify(problem, runs)
    copies = [record for record in certificate.runs if record.role == "copy"]
    assert (certificate.n, len(copies)) == (8, 10)
    assert form == "timed by arrival" or all(r.name.startswith("export") for r in copies)
    assert verify(certificate, runs).result == "passed"


@pytest.mark.parametrize("epoch_s", [0, EPOCH_S])
def test_where_the_stamps_cannot_tell_the_setting_decides(tmp_path, epoch_s):
    def from_zero(path, x, start):
        write_log(path, x, 0, digits="%.4f")

    with pytest.raises(InputError, match=r"export\d.*but for rounding.*copies: merge"):
        certify(*with_exports(tmp_path, from_zero, epoch_s))
    assert certify(*with_exports(tmp_path, from_zero, epoch_s, copies="merge")).n == 8
    assert certify(*with_exports(tmp_path, from_zero, epoch_s, copies="keep")).n == 16


@pytest.mark.parametrize("rows", [slice(1, None), slice(None, None, 2), slice(None, -6)])
def test_a_partial_export_in_simulated_time_is_not_passed_over(rows):
    random = np.random.default_rng(0)
    logs = [rail_run(trip(random, samples=31), f"log{index}") for index in range(10)]
    exports = [Run(f"export{run.name}", run.stamps_ns[rows], run.states[rows]) for run in logs]
    with pytest.raises(InputError, match="copies: merge"):
        certify(rail_problem(max_gap=0.2), logs + exports)


@pytest.mark.parametrize("way", [1, -1])
def test_a_trimmed_export_is_found_among_runs_that_share_an_end(way):
    random = np.random.default_rng(0)
    trips = [np.append(0, trip(random, samples=31)) for _ in range(200)]
    trips = trips if way == 1 else [np.append(x[1:], 3) for x in trips]
    logs = [rail_run(x, f"log{index}") for index, x in enumerate(trips)]
    exports = [rail_run(x[::way][:-1][::way], f"export{index}") for index, x in enumerate(trips)]
    problem = rail_problem(copies="merge", x={"max_rate": 20})
    records = certify(problem, logs + exports).runs
    assert sum(r.role in ("test", "training") for r in records) == 200


def test_an_export_in_local_time_is_no_second_run(tmp_path):
    def two_hours_on(path, x, start):
        write_log(path, x, start + 7200)

    with pytest.raises(InputError, match="copies: merge"):
        certify(*with_exports(tmp_path, two_hours_on, EPOCH_S))
    problem, runs = with_exports(tmp_path, two_hours_on, EPOCH_S, copies="merge")
    certificate = certify(problem, runs)
    assert certificate.n == 8
    assert verify(certificate, runs).result == "passed"


def test_smooth_runs_on_one_grid_are_no_copies():
    starts = np.random.default_rng(0).choice(2000, 300, replace=False) / 1e4
    runs = [rail_run((a * np.exp(-np.arange(21) / 10)).round(4), f"run{a}") for a in starts]
    assert certify(rail_problem(), runs).n == 240


def test_an_export_that_ends_before_the_crash_cannot_stand_for_its_log():
    x = trip(np.random.default_rng(0), end=5.5)
    runs = [rail_run(x, "log", EPOCH_NS), rail_run(x[:12].round(4), "export", EPOCH_NS)]
    with pytest.raises(InputError, match=r"one recording, but only 'log' .* 'wall'"):
        certify(rail_problem(on_end="stop"), runs)


@pytest.mark.parametrize("start_ns", [0, EPOCH_NS])
@pytest.mark.parametrize("decimals", [3, 6])
def test_robots_that_ran_at_one_time_stay_apart(start_ns, decimals):
    random = np.random.default_rng(0)
    noisy = [trip(random, end=3).round(decimals) for _ in range(100)]
    # Round numbers by chance, among runs that differ by little.
    smooth = [np.linspace(0, 2, 21) + step / 1e4 for step in range(100)]
    runs = [rail_run(x, f"run{i}", start_ns) for i, x in enumerate(noisy + smooth[::3])]
    assert all(record.role != "copy" for record in certify(rail_problem(), runs).runs)
