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

    # Counting runs.
    has_initial_fringe: bool = True  # noise alone cannot take a robot out of the initial set
    finds_near_duplicates: bool = True
    uses_run_ids: bool = True  # from the recorder; the file stores them too
    splits_by_content: bool = True  # a run's hash decides its role, and not its name
    shuffles_equal_runs: bool = True  # one by one; otherwise they are spread over the roles
    allows_for_dependence: bool = True  # it detects chained runs, and stores the run table
    widens_unsafe_sets_under_rate: bool = True  # by the measurement error

    # The barrier and its proof.
    has_exact_margins: bool = True  # under `level`; otherwise trained networks stand for them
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
        uses_run_ids=False,
        shuffles_equal_runs=False,
        allows_for_dependence=False,
        stores_finding_codes=False,
        stores_warning_codes=False,
    ),
    3: FormatRules(),
}
