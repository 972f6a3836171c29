"""Text helpers for messages: quoting, counting and "did you mean" suggestions."""

import difflib
from collections.abc import Collection, Iterable

_LISTED_CHOICES = 40


def quoted(value: object) -> str:
    """Return the `repr` of `value`, shortened to 60 characters."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str = "run") -> str:
    """Return `count` with the singular or plural of `noun`, such as "1,200 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def find_name(typed: str, names: Collection[str]) -> str | None:
    """Return `typed` if it is in `names`, else the only name that differs in case, else None."""
    if typed in names:
        return typed
    alike = [name for name in names if name.casefold() == typed.casefold()]
    return alike[0] if len(alike) == 1 else None


def suggestion(typed: str, choices: Collection[str]) -> str:
    """Return a question that offers the closest of `choices` to `typed`, or else a list of all."""
    by_fold = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(typed[:100].casefold(), by_fold, n=1)
    if nearest:
        return f"did you mean {by_fold[nearest[0]]!r}?"
    return f"expected one of {', '.join(choices)}"


def choices(wrong: str, right: Iterable[str]) -> str:
    """Return the names in `right` as a list for a message, suggesting the closest to `wrong`."""
    names = list(right)
    listed = ", ".join(names[:_LISTED_CHOICES]) or "none"
    if len(names) > _LISTED_CHOICES:
        listed += f" and {len(names) - _LISTED_CHOICES} more"
    nearest = difflib.get_close_matches(wrong, names, n=1)
    return f"{listed} (did you mean {nearest[0]}?)" if nearest else listed
