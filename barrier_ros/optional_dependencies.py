"""Checks for the packages that the small install for robots leaves out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec

from barrier_ros.errors import InputError

TRAINING_PACKAGES = ("torch", "scipy", "threadpoolctl")
PLOTTING_PACKAGES = ("matplotlib",)


def missing(packages: Sequence[str]) -> list[str]:
    """Return those of `packages` that are not installed."""
    return [name for name in packages if find_spec(name) is None]


def require(*packages: str) -> None:
    """Raise an InputError now if any of `packages` is missing, and not after long work."""
    if lacking := missing(packages):
        raise _refusal(lacking)


@contextmanager
def explaining_missing_packages() -> Iterator[None]:
    """Turn a failed import of an optional package into an InputError.

    Any other failed import means that the installation is broken, so it keeps its traceback.
    """
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package in (*TRAINING_PACKAGES, *PLOTTING_PACKAGES) and missing([package]):
            raise _refusal([package]) from None
        raise


def _refusal(packages: Sequence[str]) -> InputError:
    return InputError(
        f"this needs {', '.join(packages)}, which the small install leaves out; "
        "for the full one, run `pip install .` in a clone of barrier_ros"
    )
