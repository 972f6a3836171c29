"""What to call the runs that have a reason against them, and what would help."""

from barrier_ros.findings.codes import Code

# What to call runs with these reasons, and the advice.
_KINDS = {
    (Code.ENDS_EARLY,): (
        "end early",
        "record each run up to the horizon, lower horizon, or set on_end: stop",
    ),
    (Code.GOAL_TIMEOUT, Code.ENDS_BEFORE_GOAL): (
        "do not arrive",
        "if they should, check the goal and the horizon: a goal set shrinks by each variable's "
        "error, and a goal topic must turn from false to true before the run ends",
    ),
    (Code.GOAL_ABORTED, Code.GOAL_CANCELLED, Code.GOAL_LOST): (
        "are missions that were aborted, cancelled or lost",
        "find out why they fail; leaving them out would void the claim",
    ),
    (Code.GAP_AT_START,): ("begin unseen", "send a goal only once the state is being recorded"),
    (Code.LEAVES_DOMAIN,): (
        "leave the domain",
        "widen the variables' ranges, or set on_exit: stop",
    ),
    (Code.GAP, Code.GAP_ON_TOPIC, Code.GAP_BEFORE_GOAL, Code.MISSING_VALUE): (
        "have a gap",
        "raise max_gap above the longest time between samples",
    ),
    (Code.NOT_FINITE, Code.NOT_FINITE_AT_START, Code.INVALID_MESSAGE): (
        "hold a value that is not finite or not valid",
        "if the sensor only drops a frame now and then, set invalid: skip",
    ),
    (Code.SENSOR_DROPOUT,): (
        "have no valid value for over max_gap",
        "mend the sensor; if it only leaves unset what would say so, set check_valid: false",
    ),
    (Code.CLOCK_JUMP, Code.TF_GOES_BACK): (
        "have a clock that steps back",
        "have the clock slewed and not stepped during a run; if only the sensor's clock steps, set "
        "time: receive, and add max_rate times the longest delay to error",
    ),
    (Code.OTHER_BODY,): (
        "have two sources on one topic",
        "choose one with child_frame, or by its name in the field's brackets",
    ),
    (Code.OTHER_FRAME, Code.ROW_IN_OTHER_FRAME): (
        "change their frame, as with two sources on one topic",
        "give each source a topic of its own, or choose one with child_frame",
    ),
    (
        Code.TF_TWO_CLOCKS,
        Code.TF_TWO_SOURCES,
        Code.TF_OSCILLATES,
        Code.TF_STATIC_CONFLICT,
        Code.TF_TWO_PARENTS,
    ): (
        "have two sources of one link of tf",
        "let only one node publish it, or read that node's own topic in place of tf",
    ),
    (Code.TF_LAGS,): ("have a link of tf that comes late", "raise latency"),
    (Code.FROZEN_VALUE,): (
        "have a frozen value",
        "mend the sensor; if the value may rightly stand still, raise max_frozen",
    ),
    (Code.EXCEEDS_BOUND,): (
        "pass a declared bound",
        "raise the bound or, if this is noise or coarse rounding, declare the sensor's error",
    ),
    (Code.CONTINUES_IN_OTHER_LOG,): (
        "look like parts of a longer recording",
        "join the parts of each into one log",
    ),
    (Code.ENTERS_UNSAFE_SET,): (
        "enter the unsafe set",
        "check the unsafe sets; if they are right, so is this",
    ),
    (Code.MAY_TOUCH_BETWEEN_SAMPLES,): (
        "may touch the unsafe set between samples",
        "if they do not, sample faster or declare a lower max_speed that still holds",
    ),
    (Code.ENTERS_MARGIN, Code.NEAR_MARGIN): (
        "come within the warning margin of the unsafe set",
        "if they do not cross it, lower warning_time, latency or max_gap, or sample faster",
    ),
}


def words_for(why: Code) -> tuple[str, str]:
    faulty = "are faulty", "mend the recording"
    return next((words for whys, words in _KINDS.items() if why in whys), faulty)
