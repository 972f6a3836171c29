"""The errors that users are meant to see. Any other exception is a bug and keeps its traceback."""

from collections.abc import Sequence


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
    """The input was read, but it supports no claim."""

    def __init__(self, cause: str, advice: str, runs: Sequence[str] = ()) -> None:
        super().__init__(cause, advice, tuple(runs))
        self.cause = cause
        self.advice = advice
        self.runs = tuple(runs)

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}"


class Refusal(NoCertificate, InputError):
    """The runs contradict the problem file, or each other."""

    exit_status = 2
