"""Recognises the warnings that certificate formats 1 and 2 stored only as text.

These sentences are part of those formats, so they must never be reworded.
"""

import re

from barrier_ros.findings.warnings import WarningCode

# Each pattern matches the start of a warning.
_PATTERNS = {
    WarningCode.DEPENDS_ON_ORDER: "These follow the order of recording",
    WarningCode.RUNS_LEFT_OUT: "Runs left out for starting outside the initial set",
    WarningCode.UNSAFE_AFTER_CLAIM: "Runs that enter an unsafe set after the claim has ended",
    WarningCode.RUNS_BARELY_MOVE: "Most runs barely move",
    WarningCode.FROZEN_SIGNAL: r"\d+ (run holds|runs hold) one value for",
    WarningCode.ACCELERATION_TOO_HIGH: "Runs whose velocity changes faster than",
    WarningCode.MAP_IN_ODOM_FRAME: "A map is tested against a position in the frame",
    WarningCode.HIGH_EPSILON: "ε is far above the share of unsafe runs",
    WarningCode.ABOVE_RISK: "ε is above the risk that the problem accepts",
    WarningCode.READ_AS_FORMAT_1: "Runs were read by the rules of format 1",
    WarningCode.TRAINING_NAMES_REUSED: "Namesakes of the runs that made B were counted",
}


def released_warning_code(text: str) -> WarningCode:
    """Return the code of the warning that an earlier release stored as `text`."""
    matching = (code for code, pattern in _PATTERNS.items() if re.match(pattern, text))
    return next(matching, WarningCode.OTHER)
