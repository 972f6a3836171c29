"""Why ε is far above the share of unsafe runs: the runs, the sampling step, or the search.

It tells the last two apart by fitting a few runs again as if they were sampled faster. That is
advice only: it comes after training, and no claim rests on it.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import exceeds_acceleration_bound, speed_bounds
from barrier_ros.barrier.tightening import step_table, uses_step_motion
from barrier_ros.errors import NoCertificate
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.synthesis.learner import Learner, TrainingResult, tie_break
from barrier_ros.synthesis.rate.column_generation import GOOD_LOAD
from barrier_ros.synthesis.rate.rate_learner import RateLearner

_FACTORS = (1, 2, 4, 8, 16, 64, 1000)  # by which the step is shortened
_TRIED = 4  # of the runs that break the barrier, and as many of those that it was trained on
_EFFORT = 0.3  # of a training's, for each fit here
_FEW = 5  # runs in k that are not worth a word


@dataclass(frozen=True)
class Shortfall:
    cause: str
    advice: str  # empty where the runs' own faults say what to do

    def warning(self) -> CertificateWarning:
        advice = self.advice or "each is listed with its reason"
        cause = f"The cause is {self.cause}; {advice}"
        text = f"ε is far above the fraction of unsafe runs. {cause}."
        return CertificateWarning(WarningCode.HIGH_EPSILON, text)

    def added_to(self, refusal: NoCertificate) -> NoCertificate:
        if not self.advice:
            return refusal
        advice = f"the cause is {self.cause}; {self.advice}"
        return NoCertificate(refusal.cause, advice, refusal.runs)


def shortfall(
    learner: Learner,
    judged: Sequence[ClassifiedRun],
    result: TrainingResult,
    scores: Mapping[ClassifiedRun, float],
) -> Shortfall | None:
    """None where ε is about as low as these runs allow, and under `level`."""
    if not isinstance(learner, RateLearner):
        return None
    breaking = [classified for classified in judged if scores[classified] > 0]
    in_k = list(dict.fromkeys([*breaking, *result.trained, *result.discarded]))
    safe = [classified for classified in in_k if not classified.entered_unsafe]
    if not _is_far(learner.problem, len(in_k), len(in_k) - len(safe), len(judged)):
        return None
    hopeless = {classified for classified in safe if learner.is_hopeless(classified)}
    if 2 * len(hopeless) > len(safe):
        faults = Counter(classified.run_class == "usable" for classified in hopeless)
        what = "are cut short, leave the domain or are faulty"
        if faults[True] > faults[False]:
            what = "pass through or by an unsafe set within one step"
        return Shortfall(f"the runs: {max(faults.values())} of {len(judged)} {what}", "")
    others = [classified for classified in safe if classified not in hopeless]
    others.sort(key=lambda classified: (-scores[classified], *tie_break(classified)))
    tried = [*others[:: len(others) // _TRIED + 1], *result.trained[-_TRIED:]]
    return _step_or_search(learner.problem, list(dict.fromkeys(tried)))


def _is_far(problem: Problem, k: int, unsafe: int, n: int) -> bool:
    if k == unsafe:
        return False
    epsilon, least = epsilon_for(problem, k, n), epsilon_for(problem, unsafe, n)
    is_many = k - unsafe > _FEW
    is_refused = problem.risk is not None and least <= problem.risk < epsilon
    return k >= n or (is_many and (is_refused or epsilon > least + min(max(least, 0.075), 0.2)))


def _step_or_search(problem: Problem, tried: Sequence[ClassifiedRun]) -> Shortfall:
    these = f"the {len(tried)} runs that were tried again"
    variables = tuple(replace(variable, error=0.0, held=False) for variable in problem.variables)
    exact = replace(problem, variables=variables)
    factors = _FACTORS[:1] if problem.tightening == "none" else _FACTORS
    if not _fits(exact, tried, factors[-1]):
        return Shortfall(
            f"our search: it finds no barrier for {these}, however short their steps",
            "they keep clear of the unsafe sets, so try condition: level",
        )
    needed = factors[bisect_left(factors[:-1], True, key=lambda by: _fits(exact, tried, by))]
    if problem.errors.any() and (needed > 1 or not _fits(problem, tried, 1)):
        return Shortfall(
            f"the measurement error over so short a sampling step: {these} need exact samples",
            "sampling faster makes that worse, so try condition: level",
        )
    if needed == 1:
        return Shortfall(
            f"our search: a barrier fits {these}, but none was found that fits most of the rest",
            "with many runs try `warmup: 0.3` or method: holdout, or else try condition: level",
        )
    step_s = max(float(np.median(np.diff(run.stamps_ns))) for run in tried) / NS_PER_S
    local = "" if problem.tightening == "local" else "try tightening: local, "
    return Shortfall(
        f"the sampling step of {step_s:.3g} s: {these} would fit at {step_s / needed:.2g} s",
        f"{local}sample that fast and lower max_gap to match, declare tighter dynamics that still "
        "hold, or try condition: level",
    )


def _fits(problem: Problem, classified_runs: Sequence[ClassifiedRun], factor: int) -> bool:
    """Whether a barrier with room to spare is found, were each step that many times shorter."""
    problem = replace(problem, max_gap=problem.max_gap / factor)
    try:
        learner = RateLearner(problem).for_one_training(_EFFORT)
    except NoCertificate:
        return False
    steps = np.concatenate(
        [_shortened(problem, classified, factor) for classified in classified_runs]
    )
    return learner.fit_steps(learner.start, steps, GOOD_LOAD) is not None


def _shortened(problem: Problem, classified: ClassifiedRun, factor: int) -> Floats:
    """The run's step table, with only the first part of each step."""
    features = Features.of(problem)
    size, steps = len(features.gain), step_table(problem, features, classified)
    moves, steps_s = steps[:, size : 2 * size] - steps[:, :size], steps[:, 2 * size].copy()
    steps[:, size : 2 * size] = steps[:, :size] + moves / factor
    steps[:, 2 * size] /= factor
    moves /= features.gain
    if uses_step_motion(problem) and not exceeds_acceleration_bound(problem, moves, steps_s):
        steps[:, -1] = speed_bounds(problem, moves / factor, steps_s / factor)
    return steps
