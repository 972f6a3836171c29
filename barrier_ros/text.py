"""Matches the words that people type, and quotes them back in one short line."""

import difflib
from collections.abc import Collection, Iterable

_LISTED_CHOICES = 40


def quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str = "run") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def find_name(typed: str, names: Collection[str]) -> str | None:
    """The name itself, or the only one that differs from it in letter case alone."""
    if typed in names:
        return typed
    alike = [name for name in names if name.casefold() == typed.casefold()]
    return alike[0] if len(alike) == 1 else None


def suggestion(typed: str, choices: Collection[str]) -> str:
    by_fold = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(typed[:100].casefold(), by_fold, n=1)
    if nearest:
        return f"did you mean {by_fold[nearest[0]]!r}?"
    return f"expected one of {', '.join(choices)}"


def choices(wrong: str, right: Iterable[str]) -> str:
    """The right names as a message lists them, with the nearest one suggested."""
    names = list(right)
    listed = ", ".join(names[:_LISTED_CHOICES]) or "none"
    if len(names) > _LISTED_CHOICES:
        listed += f" and {len(names) - _LISTED_CHOICES} more"
    nearest = difflib.get_close_matches(wrong, names, n=1)
    return f"{listed} (did you mean {nearest[0]}?)" if nearest else listed
