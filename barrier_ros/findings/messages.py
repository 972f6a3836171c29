"""The sentence for each kind of finding. No verdict depends on these words.

Each sentence follows the name of a run, and its placeholders are the finding's details.
"""

from typing import Literal

from barrier_ros.findings.codes import Code

MESSAGES: dict[Code, str] = {
    # The run and the sets.
    Code.NO_SAMPLES: "has no samples",
    Code.REACHES_HORIZON: "reaches the horizon of {horizon:.6g} s",
    Code.ENDS_EARLY: "ends early, after {seconds:.6g} s of {horizon:.6g} s",
    Code.ENDS_AT_DOMAIN_EXIT: "ends where it leaves the domain",
    Code.LEAVES_DOMAIN: "leaves the domain",
    Code.ENTERS_UNSAFE_SET: "enters the unsafe set '{name}'",
    Code.ENTERS_MARGIN: "comes within {margin} of the unsafe set '{name}'",
    Code.UNSAFE_MESSAGE: "comes too close to the unsafe set '{name}'",
    Code.NEAR_MARGIN: "passes too close to the warning margin of the unsafe set '{name}'",
    Code.MAY_TOUCH_BETWEEN_SAMPLES: "may touch the unsafe set '{name}' between two samples",
    Code.BREAKS_CONDITION: "breaks the barrier condition",
    Code.STOPPED_BY_MONITOR: "is stopped by the monitor at {seconds:.6g} s",
    Code.EXCEEDS_BOUND: "{motion} where {setting} is {bound:.6g}",
    # The model of the base.
    Code.BASE_EXCEEDS_COMMAND: (
        "has {name} at {speed:.3g}{unit}, where the commands and command_error allow "
        "{bound:.3g}{unit}"
    ),
    Code.BASE_BRAKES_WEAKLY: (
        "brakes too late or too weakly: {name} is {speed:.3g}{unit}, where warning_time and a "
        "braking of {braking:.6g} allow {bound:.3g}{unit}"
    ),
    Code.BASE_NOT_AT_REST: (
        "does not come to rest after a zero command: {name} is {speed:.3g}{unit}"
    ),
    # The filter's sensors.
    Code.SCAN_MISSING: "has no scan of the sensor '{name}' on {topic} in the last {seconds:.3g} s",
    Code.SCAN_BLIND: "has a scan of the sensor '{name}' on {topic} with almost no usable readings",
    Code.SCAN_UNUSABLE: "has an unusable scan of the sensor '{name}' on {topic} ({cause})",
    Code.CONTACT: (
        "touches something at {speed:.2g} m/s or more: the sensor '{name}' has a return on the "
        "footprint, at x = {x:.2f} m and y = {y:.2f} m"
    ),
    # Missions.
    Code.ARRIVED: "has arrived",
    Code.GOAL_TIMEOUT: "has not arrived within {horizon:.6g} s",
    Code.ENDS_BEFORE_GOAL: "ends without arriving, after {seconds:.6g} s",
    Code.GOAL_ABORTED: "is aborted after {seconds:.6g} s",
    Code.GOAL_CANCELLED: "is cancelled after {seconds:.6g} s",
    Code.GOAL_LOST: "loses its goal after {seconds:.6g} s (did the action server restart?)",
    Code.GOAL_REPLACED: "has its goal replaced by another after {seconds:.6g} s",
    Code.GOAL_SEEN_LATE: (
        "has a goal that was accepted {seconds:.3g} s before the status topic showed it"
    ),
    Code.GAP_AT_START: "has no sample in the first {seconds:.3g} s after its goal was accepted",
    Code.GAP_BEFORE_GOAL: "has no sample in the {seconds:.6g} s before it reports arrival",
    # Time stamps and the recording.
    Code.GAP: "has a gap of {seconds:.6g} s (max_gap {max_gap:.6g} s)",
    Code.GAP_ON_TOPIC: "has a gap of {seconds:.6g} s on {topic}",
    Code.GAP_AFTER_START_FLAG: "has no sample in the first {seconds:.3g} s after it was started",
    Code.SAMPLES_LAG: "has a sample that was received {seconds:.3g} s late",
    Code.LAGS_AT_END: "ends while its newest sample is {seconds:.3g} s old",
    Code.UNSAFE_AFTER_LAG: (
        "is in the unsafe set '{name}' in a late sample, which was received after the run's end"
    ),
    Code.MISSING_VALUE: "has a gap on {topic}, with no value of {name} within max_gap",
    Code.STAMP_MISMATCH: (
        "has different stamps for {name} and {first} (set held: true for {name})"
    ),
    Code.STUCK_STAMP: "has a stamp that does not advance",
    Code.ZERO_STAMPS: "has only zero stamps on {topic} (set time: receive)",
    Code.STAMP_AHEAD: (
        "has {name} on {topic} stamped {seconds:.3g} s ahead of {first} (check the clocks, or "
        "raise latency)"
    ),
    Code.CLOCK_JUMP: "is interrupted by a jump of the clock",
    Code.TRUNCATED_ROW: "ends in a row that is cut short",
    Code.CONTINUES_IN_OTHER_LOG: (
        "seems to continue in {other}, which looks like the next part of the same recording"
    ),
    Code.START_NOT_OBSERVED: (
        "crosses the edge of the initial set before every variable has a value"
    ),
    # Values and frames.
    Code.NOT_FINITE: "has a value of {name} that is not finite",
    Code.NOT_FINITE_AT_START: "has a value that is not finite before every variable has a value",
    Code.INVALID_MESSAGE: "has an invalid reading of {topic} ({cause})",
    Code.SENSOR_DROPOUT: "has invalid values ({cause}) for longer than max_gap",
    Code.FROZEN_VALUE: "has {name} frozen for longer than max_frozen ({seconds:g} s)",
    Code.OTHER_FRAME: "has {key} in the frame '{found}' instead of '{expected}'",
    Code.ROW_IN_OTHER_FRAME: "is in the frame {found} instead of {expected}",
    Code.OTHER_BODY: "has {key} '{found}' instead of '{expected}'",
    # Transforms.
    Code.TF_STOPS: "has no updates of the transform {transform}, or only a repeated stamp",
    Code.TF_LAGS: "waits for the transform {transform} for longer than max_gap + latency",
    Code.TF_FAR_AHEAD: "has the transform {transform} stamped more than {seconds:g} s ahead",
    Code.TF_GOES_BACK: "has stamps that jump back on the transform {transform} only",
    Code.TF_TWO_CLOCKS: "has two publishers of the transform {transform}, on different clocks",
    Code.TF_TWO_SOURCES: "has two publishers of the transform {transform} that disagree",
    Code.TF_OSCILLATES: (
        "has the transform {transform} jumping back and forth, as when two publishers disagree"
    ),
    Code.TF_STATIC_CONFLICT: (
        "has a static and a moving publisher of the transform {transform} that disagree"
    ),
    Code.TF_STATIC_CHANGES: (
        "has a static transform {transform} that changes, or has two publishers"
    ),
    Code.TF_TWO_PARENTS: "has two parents of the frame {child}: {one} and {other}",
    Code.TF_LOOP: "has a loop of frames: {frames}",
    Code.TF_INVALID: "has an invalid transform {transform} ({cause})",
    # Runs that do not count.
    Code.STARTS_OUTSIDE_INITIAL_SET: "starts outside the initial set",
    Code.ONLY_NOISE: "is not a run, because only noise takes it out of the initial set",
    Code.STILL_PARKED: "is not a run yet, because its log ends with the robot in the initial set",
    Code.DUPLICATE: "is a copy of {name}",
    Code.NEAR_DUPLICATE: "is a rounded or partial copy of {name}",
    # Flaws of a live sample.
    Code.SILENT_TOPIC: "has nothing new on {topics}",
    Code.LATE_SAMPLE: (
        "is {delay_s:.3g} s late, with a timeout of {timeout_s:.3g} s (check the clocks and "
        "use_sim_time)"
    ),
    # Causes that only the monitor gives. These follow a status instead of a run's name.
    Code.KEEPS_CONDITION: "the run keeps the condition",
    Code.KEEPS_LIMITS: (
        "the run keeps to the problem's limits; without a certificate there is no B and no ε"
    ),
    Code.RUN_INTERRUPTED: "this run counts as a violation, because it was interrupted: {cause}",
    Code.BETWEEN_RUNS: "between runs",
    Code.NO_RUN: "the log holds no run",
    Code.MISSION_NOT_OBSERVED: "a run ended before its first usable sample",
    Code.BARRIER_POSITIVE: "B is above 0",
    Code.BARRIER_RISES_TOO_FAST: "B rises faster than the certificate allows",
    Code.BARRIER_AT_UNSAFE_LEVEL: "B has reached γ = {level:.6g}, its unsafe level",
    Code.BARRIER_NOT_FINITE: "B is not finite",
    Code.NO_SAMPLE_YET: "no usable sample yet",
    Code.STREAM_TIMEOUT: "no sample for {timeout_s:.3g} s",
    Code.TOPIC_TIMEOUT: "nothing new on {topics} for {timeout_s:.3g} s",
    Code.SAMPLE_TIMEOUT: (
        "no sample newer than {timeout_s:.3g} s on {topics} (the last came {delay_s:.2g} s after "
        "its stamp)"
    ),
    Code.MONITOR_BEHIND: (
        "the monitor itself fell {seconds:.2g} s behind, with a timeout of {timeout_s:.3g} s (it "
        "is short of CPU time, was paused, or receives too many messages)"
    ),
    # Text from a file that matches no other code.
    Code.OTHER: "{text}",
}

# How an alert of the monitor words a finding about a run, whose sentence is `text`.
ALERTS: dict[Code, str] = {
    Code.ENTERS_UNSAFE_SET: "the state is in the unsafe set '{name}'",
    Code.ENTERS_MARGIN: "the state is within {margin} of the unsafe set '{name}'",
    Code.LEAVES_DOMAIN: "{name} has left its range",
    Code.ENDS_AT_DOMAIN_EXIT: "{name} has left its range",
    Code.NOT_FINITE: "{name} is not finite",
    Code.EXCEEDS_BOUND: "the speed is too high: the state {text}",
    Code.REACHES_HORIZON: "past the horizon of {horizon:.6g} s",
    Code.BASE_EXCEEDS_COMMAND: "the base {text}",
    Code.BASE_BRAKES_WEAKLY: "the base {text}",
    Code.BASE_NOT_AT_REST: "the base {text}",
    Code.CONTACT: "the robot {text}",
    Code.ARRIVED: "the mission has arrived",
    Code.NO_SAMPLES: "the run {text}",
    Code.STARTS_OUTSIDE_INITIAL_SET: "the run {text}",
    Code.GAP: "the run {text}",
    Code.GAP_AT_START: "the run {text}",
    Code.CLOCK_JUMP: "the run {text}",
    Code.ENDS_EARLY: "the run {text}",
    Code.ENDS_BEFORE_GOAL: "the run {text}",
    Code.GOAL_TIMEOUT: "the run {text}",
    Code.GOAL_ABORTED: "the run {text}",
    Code.GOAL_CANCELLED: "the run {text}",
    Code.GOAL_LOST: "the run {text}",
    Code.GOAL_REPLACED: "the run {text}",
    Code.GOAL_SEEN_LATE: "the run {text}",
    Code.GAP_AFTER_START_FLAG: "the run {text}",
    Code.LAGS_AT_END: "the run {text}",
}

Context = Literal[
    "reason",
    "remark",
    "stream",
    "recording",
    "time",
    "topic",
    "estimated_bound",
    "dropped_message",
    "skipped",
]

# Each of these adds the circumstances to a finding's sentence, which is `text`.
CONTEXTS: dict[Context, str] = {
    "reason": "{text}: {reason}",
    "remark": "{text} ({remark})",
    "stream": "the stream {text}",
    "recording": "the recording {text}",
    "time": "{text} at {time_s:.6g} s",
    "topic": "{text} on {topic}",
    "estimated_bound": "{text} (an estimated bound)",
    "dropped_message": "{text} (in a reading of {topic} that was dropped as {dropped})",
    "skipped": "{text} that was skipped",
}
