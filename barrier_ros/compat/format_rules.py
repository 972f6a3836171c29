"""The rules of each certificate format.

`verify` must find the very runs, roles and weights that made a certificate, so it uses the rules
of that certificate's format. Other code asks for a rule by name, and never compares versions.
"""

from dataclasses import dataclass, fields

# The format of the certificates that this release writes.
FORMAT = 3


@dataclass(frozen=True)
class FormatRules:
    """What a format does. Each default is the rule of the newest format."""

    # Reading logs.
    checks_validity: bool = True  # a message may say that its own values are invalid
    checks_entry_stamps: bool = True  # a table's list entries must be as new as their row
    skips_old_latched_message: bool = True  # a bag's first message may predate the recording
    reads_monitor_stops: bool = True
    joins_split_recordings: bool = True
    steps_across_tf_jumps: bool = True  # otherwise a jump of a transform is interpolated
    joins_parts_as_one_stream: bool = True  # otherwise each part must give a pose on its own

    # The evidence that a run needs.
    judges_each_goal: bool = True  # otherwise a mission ends as its last goal does
    counts_goals_since_log_start: bool = True  # even if they are over when they are first listed
    checks_goal_age: bool = True  # in every status message, and not only in the first
    checks_gap_after_start_flag: bool = True
    checks_sample_delay: bool = True
    counts_stops_in_certify: bool = True  # a monitor's stops, which `extend` has always counted
    counts_stops_of_any_monitor: bool = True  # if a bag has several that may be the robot's
    counts_stops_that_never_lift: bool = True  # however short the run, and without a heartbeat

    # Counting runs.
    identifies_runs_by_events: bool = True  # by their goal, or by their start event
    has_initial_fringe: bool = True  # noise alone cannot take a robot out of the initial set
    finds_near_duplicates: bool = True
    finds_cut_numbers: bool = True  # in a copy of a table that is whole but for its last digits
    uses_run_ids: bool = True  # from the recorder; the file stores them too
    splits_by_content: bool = True  # a run's hash decides its role, and not its name
    shuffles_equal_runs: bool = True  # one by one; otherwise they are spread over the roles
    allows_for_dependence: bool = True  # it detects chained runs, and stores the run table
    widens_unsafe_sets_under_rate: bool = True  # by the measurement error

    # The barrier and its proof.
    has_exact_margins: bool = True  # under `level`; otherwise trained networks stand for them
    margin_covers_frozen_sensors: bool = True  # with `braking`, it includes `max_frozen`
    uses_current_trainers: bool = True
    proves_with_half_spaces: bool = True
    tightens_by_step_motion: bool = True  # otherwise `local` uses a ball of `max_speed`
    scores_in_blocks: bool = True  # which changes the rounding

    # The file.
    stores_bodies: bool = True
    stores_fingerprints: bool = True
    stores_extension: bool = True
    stores_finding_codes: bool = True
    stores_warning_codes: bool = True


RULES = {
    1: FormatRules(**{rule.name: False for rule in fields(FormatRules)}),
    2: FormatRules(
        steps_across_tf_jumps=False,
        joins_parts_as_one_stream=False,
        judges_each_goal=False,
        counts_goals_since_log_start=False,
        checks_goal_age=False,
        checks_gap_after_start_flag=False,
        checks_sample_delay=False,
        counts_stops_in_certify=False,
        counts_stops_that_never_lift=False,
        identifies_runs_by_events=False,
        counts_stops_of_any_monitor=False,
        finds_cut_numbers=False,
        uses_run_ids=False,
        shuffles_equal_runs=False,
        allows_for_dependence=False,
        margin_covers_frozen_sensors=False,
        stores_finding_codes=False,
        stores_warning_codes=False,
    ),
    3: FormatRules(),
}
