import os
import signal
from pathlib import Path

import pytest

# Under nohup or in a background job these are ignored, which the nodes would inherit and respect.
# A handler that does nothing is not inherited.
for _number in (signal.SIGHUP, signal.SIGQUIT):
    if signal.getsignal(_number) == signal.SIG_IGN:
        signal.signal(_number, lambda *_: None)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings, which is no part of the project."""
    folder = os.environ.get("BARRIER_ROS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BARRIER_ROS_DATA to the folder of public recordings")
    return Path(folder)


@pytest.fixture
def ros(tmp_path_factory):
    """Node processes and a probe on a loopback domain of their own."""
    from support.ros import ros_domain

    with ros_domain(tmp_path_factory.mktemp("ros")) as domain:
        yield domain
