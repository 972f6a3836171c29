"""The one comparison, with the criteria for samples and those for fingerprints."""

import numpy as np
import pytest

from barrier_ros.runs.duplicates.comparison import (
    FINGERPRINT_CELLS,
    SAME_NAME_AND_TIME,
    SAMPLES,
    AlignedValues,
    Match,
    compare,
)

VALUES = np.random.default_rng(0).uniform(-0.4, 0.4, 24)
FINE, COARSE = 1e-9, 1e-3

both_criteria = pytest.mark.parametrize(
    "criteria", [SAMPLES, FINGERPRINT_CELLS], ids=["samples", "fingerprint"]
)


def aligned(first, second, roundings=(FINE, COARSE), period=0.0, **fields):
    ones = np.ones((len(first), 1))
    return AlignedValues(
        first[:, None],
        second[:, None],
        max(roundings) * ones,
        np.array([period]),
        (roundings[0] * ones, roundings[1] * ones),
        np.zeros(len(first), np.int64),
        **fields,
    )


@both_criteria
def test_equal_and_rounded_values_match(criteria):
    assert compare(aligned(VALUES, VALUES, (FINE, FINE)), criteria) == Match()
    rounded = aligned(VALUES, VALUES.round(3), same_time=True, shifted=True)
    assert compare(rounded, criteria) == Match(same_time=True, shifted=True, rounded=True)


@both_criteria
def test_one_value_beyond_the_tolerance_rules_out_a_match(criteria):
    changed = VALUES.round(3)
    changed[7] += 2 * COARSE
    assert compare(aligned(VALUES, changed), criteria) is None


@both_criteria
def test_runs_on_one_grid_must_be_equal(criteria):
    assert compare(aligned(VALUES, VALUES.round(3), (COARSE, COARSE)), criteria) is None


@both_criteria
def test_a_steady_offset_is_not_rounding(criteria):
    assert compare(aligned(VALUES, VALUES + COARSE / 2), criteria) is None


@both_criteria
def test_angles_match_across_a_whole_turn(criteria):
    turned = VALUES.round(3) + (VALUES < 0)
    assert compare(aligned(VALUES, turned), criteria) is None
    assert compare(aligned(VALUES, turned, period=1.0), criteria) == Match(rounded=True)


@both_criteria
def test_robots_that_stand_still_match_only_with_one_name_and_time(criteria):
    parked = aligned(np.zeros(24), np.zeros(24), same_time=True)
    assert compare(parked, criteria) is None
    assert compare(parked, SAME_NAME_AND_TIME) == Match(same_time=True)


def test_a_fingerprint_needs_five_cells_and_its_nans():
    few = aligned(VALUES[:4], VALUES[:4])
    with_nan = aligned(VALUES, np.append(VALUES[:-1], np.nan))
    for values in (few, with_nan):
        assert compare(values, SAMPLES) is not None
        assert compare(values, FINGERPRINT_CELLS) is None


def test_at_the_same_time_only_a_fingerprint_needs_no_zigzag():
    offset = aligned(VALUES, VALUES + COARSE / 2, same_time=True)
    assert compare(offset, SAMPLES) is None
    assert compare(offset, FINGERPRINT_CELLS) is not None
