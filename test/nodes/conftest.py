import pytest


@pytest.fixture
def ros(tmp_path_factory):
    """Node processes and a probe on a loopback domain of their own."""
    from support.ros import ros_domain

    with ros_domain(tmp_path_factory.mktemp("ros")) as domain:
        yield domain
