"""Where days begin."""

import numpy as np
import pytest
from support.courier import DAY_NS, HOUR_NS, MIDNIGHT_NS, courier_problem

from barrier_ros.stats.groups import group_labels
from barrier_ros.stats.run_table import UNKNOWN, unknown_rows


def table_at(starts_ns):
    table = unknown_rows(courier_problem(), len(starts_ns))
    table["start_ns"], table["span_ns"] = starts_ns, 10**9
    return table


def days_of(days, hours):
    """The labels [days, hours] of runs at these `hours` after midnight UTC."""
    starts_ns = np.array(days)[:, None] * DAY_NS + (np.array(hours) * HOUR_NS).astype(int)
    return group_labels("day", table_at(MIDNIGHT_NS + starts_ns.ravel())).reshape(starts_ns.shape)


@pytest.mark.parametrize("first_hour", [0, 6, 9, 17, 22, 23.9])
@pytest.mark.parametrize("length", [1, 8, 16])
def test_a_shift_is_one_day_in_any_time_zone(first_hour, length):
    labels = days_of([0, 1, 2, 5, 6], first_hour + np.linspace(0, length, 17))
    assert (labels == labels[:, :1]).all()
    assert len(set(labels[:, 0])) == 5


def test_work_around_the_clock_is_cut_at_midnight_utc():
    labels = days_of(range(4), np.arange(0, 24, 0.25))
    assert (labels == labels[0, 0] + np.arange(4)[:, None]).all()


def test_an_undated_run_has_the_day_of_its_log():
    table = table_at([MIDNIGHT_NS, MIDNIGHT_NS + DAY_NS, 0, 0])
    table["log"] = 0, 1, 1, 2
    first, second, same, unknown = group_labels("day", table)
    assert (second, same, unknown) == (first + 1, first + 1, UNKNOWN)
