"""The warnings that a certificate carries, each with a stable code."""

from dataclasses import dataclass
from enum import Enum, unique


@unique
class WarningCode(Enum):
    """A kind of warning. Files store these values, so a released value must never change."""

    # The runs may not be the ones that the user has in mind.
    DEPENDS_ON_ORDER = "depends_on_order"
    RUNS_LEFT_OUT = "runs_left_out"
    UNSAFE_AFTER_CLAIM = "unsafe_after_claim"
    UNSAFE_BETWEEN_RUNS = "unsafe_between_runs"
    RUNS_BARELY_MOVE = "runs_barely_move"
    FROZEN_SIGNAL = "frozen_signal"
    ACCELERATION_TOO_HIGH = "acceleration_too_high"
    DERIVATIVE_CONTRADICTED = "derivative_contradicted"
    MAP_IN_ODOM_FRAME = "map_in_odom_frame"

    # The runs may be less independent than the claim assumes.
    DAYS_DIFFER = "days_differ"
    LOGS_DIFFER = "logs_differ"
    SEEM_CHAINED = "seem_chained"
    ENDS_FOLLOW_STARTS = "ends_follow_starts"
    WHOLE_GROUP_VIOLATES = "whole_group_violates"
    GROUP_GREW = "group_grew"

    # Training.
    HIGH_EPSILON = "high_epsilon"

    # Extending.
    ABOVE_RISK = "above_risk"
    READ_AS_FORMAT_1 = "read_as_format_1"
    TRAINING_NAMES_REUSED = "training_names_reused"

    # Text that matches no other code.
    OTHER = "other"


@dataclass(frozen=True, slots=True)
class CertificateWarning:
    """A warning's code, on which decisions rest, and its text, which is only for people."""

    code: WarningCode
    text: str
