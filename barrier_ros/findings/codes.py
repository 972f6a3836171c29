"""The stable code of each kind of finding."""

from enum import Enum, unique


@unique
class Code(Enum):
    """A kind of finding. Files store these values, so a released value must never change."""

    # The run and the sets.
    NO_SAMPLES = "no_samples"
    REACHES_HORIZON = "reaches_horizon"
    ENDS_EARLY = "ends_early"
    ENDS_AT_DOMAIN_EXIT = "ends_at_domain_exit"
    LEAVES_DOMAIN = "leaves_domain"
    ENTERS_UNSAFE_SET = "enters_unsafe_set"
    ENTERS_MARGIN = "enters_margin"
    UNSAFE_MESSAGE = "unsafe_message"
    NEAR_MARGIN = "near_margin"
    MAY_TOUCH_BETWEEN_SAMPLES = "may_touch_between_samples"
    BREAKS_CONDITION = "breaks_condition"
    STOPPED_BY_MONITOR = "stopped_by_monitor"
    EXCEEDS_BOUND = "exceeds_bound"

    # The model of the base, which the safety filter relies on.
    BASE_EXCEEDS_COMMAND = "base_exceeds_command"
    BASE_BRAKES_WEAKLY = "base_brakes_weakly"
    BASE_NOT_AT_REST = "base_not_at_rest"

    # The filter's sensors.
    SCAN_MISSING = "scan_missing"
    SCAN_BLIND = "scan_blind"
    SCAN_UNUSABLE = "scan_unusable"
    CONTACT = "contact"

    # Missions.
    ARRIVED = "arrived"
    GOAL_TIMEOUT = "goal_timeout"
    ENDS_BEFORE_GOAL = "ends_before_goal"
    GOAL_ABORTED = "goal_aborted"
    GOAL_CANCELLED = "goal_cancelled"
    GOAL_LOST = "goal_lost"
    GOAL_REPLACED = "goal_replaced"
    GOAL_SEEN_LATE = "goal_seen_late"
    GAP_AT_START = "gap_at_start"
    GAP_BEFORE_GOAL = "gap_before_goal"

    # Time stamps and the recording.
    GAP = "gap"
    GAP_ON_TOPIC = "gap_on_topic"
    GAP_AFTER_START_FLAG = "gap_after_start_flag"
    SAMPLES_LAG = "samples_lag"
    LAGS_AT_END = "lags_at_end"
    UNSAFE_AFTER_LAG = "unsafe_after_lag"
    MISSING_VALUE = "missing_value"
    STAMP_MISMATCH = "stamp_mismatch"
    STUCK_STAMP = "stuck_stamp"
    ZERO_STAMPS = "zero_stamps"
    STAMP_AHEAD = "stamp_ahead"
    CLOCK_JUMP = "clock_jump"
    TRUNCATED_ROW = "truncated_row"
    CONTINUES_IN_OTHER_LOG = "continues_in_other_log"
    START_NOT_OBSERVED = "start_not_observed"

    # Values and frames.
    NOT_FINITE = "not_finite"
    NOT_FINITE_AT_START = "not_finite_at_start"
    INVALID_MESSAGE = "invalid_message"
    SENSOR_DROPOUT = "sensor_dropout"
    FROZEN_VALUE = "frozen_value"
    OTHER_FRAME = "other_frame"
    ROW_IN_OTHER_FRAME = "row_in_other_frame"
    OTHER_BODY = "other_body"

    # Transforms.
    TF_STOPS = "tf_stops"
    TF_LAGS = "tf_lags"
    TF_FAR_AHEAD = "tf_far_ahead"
    TF_GOES_BACK = "tf_goes_back"
    TF_TWO_CLOCKS = "tf_two_clocks"
    TF_TWO_SOURCES = "tf_two_sources"
    TF_OSCILLATES = "tf_oscillates"
    TF_STATIC_CONFLICT = "tf_static_conflict"
    TF_STATIC_CHANGES = "tf_static_changes"
    TF_TWO_PARENTS = "tf_two_parents"
    TF_LOOP = "tf_loop"
    TF_INVALID = "tf_invalid"

    # Runs that do not count.
    STARTS_OUTSIDE_INITIAL_SET = "starts_outside_initial_set"
    ONLY_NOISE = "only_noise"
    STILL_PARKED = "still_parked"
    DUPLICATE = "duplicate"
    NEAR_DUPLICATE = "near_duplicate"

    # Causes that only the monitor gives.
    KEEPS_CONDITION = "keeps_condition"
    KEEPS_LIMITS = "keeps_limits"
    RUN_INTERRUPTED = "run_interrupted"
    BETWEEN_RUNS = "between_runs"
    NO_RUN = "no_run"
    MISSION_NOT_OBSERVED = "mission_not_observed"
    BARRIER_POSITIVE = "barrier_positive"
    BARRIER_RISES_TOO_FAST = "barrier_rises_too_fast"
    BARRIER_AT_UNSAFE_LEVEL = "barrier_at_unsafe_level"
    BARRIER_NOT_FINITE = "barrier_not_finite"
    NO_SAMPLE_YET = "no_sample_yet"
    STREAM_TIMEOUT = "stream_timeout"
    TOPIC_TIMEOUT = "topic_timeout"
    SAMPLE_TIMEOUT = "sample_timeout"
    SILENT_TOPIC = "silent_topic"
    LATE_SAMPLE = "late_sample"
    MONITOR_BEHIND = "monitor_behind"

    # Text from a file that matches no other code.
    OTHER = "other"


# Flaws of a sample that refute the safety filter's proof, and those that leave it without a sensor.
# The sample's own values are sound in both cases.
ROBOT_FAULTS = (
    Code.BASE_EXCEEDS_COMMAND,
    Code.BASE_BRAKES_WEAKLY,
    Code.BASE_NOT_AT_REST,
    Code.CONTACT,
)
SCAN_FAULTS = (Code.SCAN_MISSING, Code.SCAN_BLIND, Code.SCAN_UNUSABLE)
