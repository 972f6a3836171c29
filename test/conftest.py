import os
from pathlib import Path

import pytest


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
