"""The errors that users are meant to see. Any other exception is a bug and keeps its traceback."""

from collections.abc import Sequence

DO_NOT_REUSE_RUNS = (
    "These runs are now pilots: after any change, or to add runs, certify on fresh ones alone, "
    "since a second try on these would void the confidence"
)


class BarrierError(Exception):
    """A known failure, told in one line."""

    exit_status = 1

    @property
    def line(self) -> str:
        """The message on one line, even where it quotes text that has several."""
        return " ".join(str(self).splitlines())


class InputError(BarrierError):
    """Bad input. The message names the file, the place and the cause."""

    exit_status = 2


class NoCertificate(BarrierError):
    """The input was read, but it supports no claim.

    Advice that comes from how the runs went `spends_runs`: a second try on them spends β again.
    """

    # Each thing that is wrong with the runs, and its advice. `cause` and `advice` tell them too.
    faults: tuple[tuple[str, str], ...] = ()

    def __init__(
        self, cause: str, advice: str, runs: Sequence[str] = (), spends_runs: bool = True
    ) -> None:
        super().__init__(cause, advice, tuple(runs), spends_runs)
        self.cause = cause
        self.advice = f"{advice}. {DO_NOT_REUSE_RUNS}" if spends_runs else advice
        self.runs = tuple(runs)

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}"


class Refusal(NoCertificate, InputError):
    """The runs contradict the problem file, or each other."""

    exit_status = 2
