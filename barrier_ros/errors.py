"""The errors that users are meant to see. Any other exception is a bug and keeps its traceback."""

from collections.abc import Sequence

DO_NOT_REUSE_RUNS = (
    "Do not reuse these runs after you change the problem or add runs, because the confidence "
    "level would not hold. Record new ones"
)


class BarrierError(Exception):
    """An expected failure, which the command reports in one line."""

    exit_status = 1

    @property
    def line(self) -> str:
        """The message on one line, even where it quotes text that has several."""
        return " ".join(str(self).splitlines())


class InputError(BarrierError):
    """Bad input. The message names the file, the place and the cause."""

    exit_status = 2


class NoRun(InputError):
    """A log shows that no run started while it was recorded."""


class NoCertificate(BarrierError):
    """The input was read, but it supports no claim.

    Args:
        cause: What is wrong.
        advice: What the user can do about it.
        runs: The names of the runs that are involved.
        spends_runs: Whether the advice depends on how the runs went. A second attempt on the same
            runs would then invalidate the confidence level, so the advice says not to reuse them.
    """

    # Each fault of the runs, with its advice. `cause` and `advice` include all of them.
    faults: tuple[tuple[str, str], ...] = ()

    def __init__(
        self, cause: str, advice: str, runs: Sequence[str] = (), spends_runs: bool = True
    ) -> None:
        super().__init__(cause, advice, tuple(runs), spends_runs)
        self.cause = cause
        self.spends_runs = spends_runs
        self.remedy = advice  # without the advice not to reuse the runs
        self.advice = f"{advice}. {DO_NOT_REUSE_RUNS}" if spends_runs else advice
        self.runs = tuple(runs)

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}"


class Refusal(NoCertificate, InputError):
    """The runs contradict the problem file, or each other."""

    exit_status = 2
