"""Safety certificates and a live monitor from recorded robot runs.

The names in `__all__` are the Python API. Each is imported on first use, so that the monitor never
loads torch or matplotlib. docs/architecture.md describes the packages.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_MODULES = {
    "BarrierError": "errors",
    "Certificate": "certificate.certificate",
    "InputError": "errors",
    "NoCertificate": "errors",
    "Problem": "problem.model",
    "Run": "runs.run",
    "SafetyFilter": "monitoring.filter.safety_filter",
    "assumptions": "certificate.claim",
    "certify": "api",
    "claim": "certificate.claim",
    "extend": "api",
    "load_certificate": "certificate.file",
    "load_problem": "problem.loading.loader",
    "parse_problem": "problem.loading.loader",
    "plan": "certificate.plan",
    "read_runs": "logs.read_runs",
    "replay": "monitoring.replay",
    "verify": "verification",
}
__all__ = list(_MODULES)

if TYPE_CHECKING:
    from barrier_ros.api import certify as certify
    from barrier_ros.api import extend as extend
    from barrier_ros.certificate.certificate import Certificate as Certificate
    from barrier_ros.certificate.claim import assumptions as assumptions
    from barrier_ros.certificate.claim import claim as claim
    from barrier_ros.certificate.file import load_certificate as load_certificate
    from barrier_ros.certificate.plan import plan as plan
    from barrier_ros.errors import BarrierError as BarrierError
    from barrier_ros.errors import InputError as InputError
    from barrier_ros.errors import NoCertificate as NoCertificate
    from barrier_ros.logs.read_runs import read_runs as read_runs
    from barrier_ros.monitoring.filter.safety_filter import SafetyFilter as SafetyFilter
    from barrier_ros.monitoring.replay import replay as replay
    from barrier_ros.problem.loading.loader import load_problem as load_problem
    from barrier_ros.problem.loading.loader import parse_problem as parse_problem
    from barrier_ros.problem.model import Problem as Problem
    from barrier_ros.runs.run import Run as Run
    from barrier_ros.verification import verify as verify
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
