"""The search that turns a test of each risk into an upper bound on the risk."""

from collections.abc import Callable


def smallest_risk(suffices: Callable[[float], bool], below: float = 0.0) -> float:
    """Return the smallest risk in (`below`, 1] that `suffices`, rounded up.

    It uses bisection, so every higher risk must suffice too.
    """
    above = 1.0
    while above - below > 1e-13 * above:
        risk = (below + above) / 2
        if suffices(risk):
            above = risk
        else:
            below = risk
    return above
