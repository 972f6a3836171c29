"""Reads the reasons that certificate formats 1 and 2, and their tables, stored only as text.

These sentences are part of those formats, so they must never be reworded.
"""

from collections.abc import Iterable

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding

# The rest of each sentence is the name of the run that counts in place of the duplicate.
_DUPLICATE_PREFIXES = {
    Code.DUPLICATE: "is a copy of ",
    Code.NEAR_DUPLICATE: "is a rounded or partial copy of ",
}

# Each {} stands for any text, and more text may follow a sentence. The first match wins.
_SENTENCES = {
    Code.NO_SAMPLES: "holds no samples",
    Code.ENDS_EARLY: "ends early, after {} s of {} s",
    Code.ENDS_AT_DOMAIN_EXIT: "ends where it leaves the domain",
    Code.LEAVES_DOMAIN: "leaves the domain",
    Code.ENTERS_UNSAFE_SET: "enters the unsafe set '{}'",
    Code.ENTERS_MARGIN: "comes within {} of the unsafe set '{}'",
    Code.UNSAFE_MESSAGE: "comes too close to the unsafe set '{}'",
    Code.NEAR_MARGIN: "passes too close to the warning margin of the unsafe set '{}'",
    Code.MAY_TOUCH_BETWEEN_SAMPLES: "may touch the unsafe set '{}' between two samples",
    Code.BREAKS_CONDITION: "breaks the barrier condition",
    Code.STOPPED_BY_MONITOR: "is stopped by the monitor at {} s",
    Code.EXCEEDS_BOUND: "{} where {} is {}",
    Code.GOAL_TIMEOUT: "has not arrived within {} s",
    Code.ENDS_BEFORE_GOAL: "ends without arriving, after {} s",
    Code.GOAL_ABORTED: "is aborted after {} s",
    Code.GOAL_CANCELLED: "is cancelled after {} s",
    Code.GOAL_LOST: "loses its goal after {} s, as when the action's server restarts",
    Code.GAP_AT_START: "has no sample in the first {} s after its goal was accepted",
    Code.GAP_BEFORE_GOAL: "has no sample in the {} s before its goal mark",
    Code.GAP: "has a gap of {} s (max_gap {} s)",
    Code.GAP_ON_TOPIC: "has a gap of {} s on {}",
    Code.MISSING_VALUE: "has a gap on {}, with no value of {} within max_gap",
    Code.STAMP_MISMATCH: "has {} only with another stamp than {} (set held: true for {})",
    Code.STUCK_STAMP: "has a stamp that does not advance",
    Code.ZERO_STAMPS: "has only zero stamps on {} (set time: receive)",
    Code.STAMP_AHEAD: "has {} on {} stamped {} s ahead of {} (check the clocks, or raise latency)",
    Code.CLOCK_JUMP: "is cut by a jump of the clock",
    Code.TRUNCATED_ROW: "ends in a row that is cut short",
    Code.CONTINUES_IN_OTHER_LOG: "seems to go on in {}: they look like parts of one recording",
    Code.START_NOT_OBSERVED: "crosses the edge of the initial set before all its topics are heard",
    Code.NOT_FINITE: "holds a value of {} that is not finite",
    Code.NOT_FINITE_AT_START: "holds a value that is not finite before all its topics are heard",
    # A cause in parentheses follows these two, except for the rows of a table.
    Code.INVALID_MESSAGE: "has an invalid message on {}",
    Code.SENSOR_DROPOUT: "has no valid {} for over max_gap",
    Code.FROZEN_VALUE: "has {} frozen for over max_frozen ({} s)",
    Code.OTHER_FRAME: "has {} in the frame '{}' instead of '{}'",
    Code.ROW_IN_OTHER_FRAME: "is in the frame {} instead of {}",
    Code.OTHER_BODY: "has {} '{}' instead of '{}' ({})",
    Code.TF_STOPS: "has no more of the link {}: it has stopped, or repeats one stamp",
    Code.TF_LAGS: "waits for the link {} for over max_gap + latency",
    Code.TF_FAR_AHEAD: "has the link {} dated over {} s ahead",
    Code.TF_GOES_BACK: "has stamps that go back on the link {} alone",
    Code.TF_TWO_CLOCKS: "has two sources of the link {}, on different clocks",
    Code.TF_STATIC_CONFLICT: "has two sources of the link {}, one of them static, that disagree",
    Code.TF_TWO_SOURCES: "has two sources of the link {} that disagree",
    Code.TF_OSCILLATES: "has the link {} leaping to and fro, as with two sources that disagree",
    Code.TF_STATIC_CHANGES: "has a static link {} that changes, or two sources of it",
    Code.TF_TWO_PARENTS: "has two parents of the frame {}: {} and {}",
    Code.TF_LOOP: "has a loop of frames: {}",
    Code.TF_INVALID: "has an invalid transform of {} ({})",
    Code.STARTS_OUTSIDE_INITIAL_SET: "starts outside the initial set",
    Code.ONLY_NOISE: "is no run: only noise takes it out of the initial set",
    Code.STILL_PARKED: "is no run yet: its log ends while it stands in the initial set",
}


def finding_from_sentence(text: str) -> Finding:
    """Return the finding that an earlier release stored as `text`. It keeps that text."""
    for code, prefix in _DUPLICATE_PREFIXES.items():
        if text.startswith(prefix):
            return Finding(code, text, {"name": text.removeprefix(prefix)})
    # The table reader spoke of rows and columns in place of messages and topics.
    general = text.replace("row of", "message on").replace("columns", "topics")
    matching = (code for code, sentence in _SENTENCES.items() if _begins_with(general, sentence))
    return Finding(next(matching, Code.OTHER), text)


def notes_mention_late_readings(notes: Iterable[str]) -> bool:
    """Return whether the `notes` on a run, as release 0.2 or earlier wrote them, report any."""
    return any(note.startswith("late ") for note in notes)


def _begins_with(text: str, sentence: str) -> bool:
    first, *others = sentence.split("{}")
    if not text.startswith(first):
        return False
    position = len(first)
    for part in others:
        if (position := text.find(part, position)) < 0:
            return False
        position += len(part)
    return True
