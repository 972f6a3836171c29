import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.growth import saddle_problem
from threadpoolctl import threadpool_info

from barrier_ros.synthesis.determinism import environment, one_thread
from barrier_ros.synthesis.set_sampling import pairwise_distances

_WITHOUT_TORCH = """
import sys
from support.growth import partly_unsafe_runs, saddle_problem
from barrier_ros import certify, verify

for method in ("pick", "holdout"):
    runs = partly_unsafe_runs(100)
    certificate = certify(saddle_problem(condition="rate", method=method), runs)
    print(certificate.k > 0, verify(certificate, runs).result)
print("torch" in sys.modules)
"""


def test_fits_under_rate_never_load_torch():
    script = f"import sys; sys.path = {sys.path!r}\n{_WITHOUT_TORCH}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "passed", "True", "passed", "False"], done.stderr


@pytest.mark.parametrize(
    ("condition", "method", "with_torch"),
    [("rate", "pick", False), ("rate", "subgradient", True), ("level", "holdout", True)],
)
def test_the_environment_names_what_training_uses(condition, method, with_torch):
    problem = saddle_problem(condition=condition, method=method)
    found = environment(problem)
    assert found.keys() - {"torch"} == {"barrier_ros", "numpy", "scipy", "machine", "rounding"}
    assert ("torch" in found) == with_torch
    with one_thread(problem):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        assert environment(problem) == found


def test_distances_are_scipy_s():
    points, others = np.split(np.random.default_rng(0).normal(size=(50, 9)), [20])
    np.testing.assert_allclose(
        pairwise_distances(points, others), cdist(points, others), rtol=1e-14
    )
