import socket

import pytest

from barrier_ros import loopback
from barrier_ros.errors import BarrierError
from barrier_ros.loopback import loopback_environment


def test_settings_that_reach_out_are_dropped(monkeypatch):
    settings = [
        *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "CYCLONEDDS_URI"),
        *("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"),
        *("FASTDDS_ENVIRONMENT_FILE", "RMW_IMPLEMENTATION", "ROS_AUTOMATIC_DISCOVERY_RANGE"),
    ]
    for name in [*settings, "UNRELATED"]:
        monkeypatch.setenv(name, "mine")
    with loopback_environment() as environment:
        assert [name for name, value in environment.items() if value == "mine"] == ["UNRELATED"]
        assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"


def test_a_domain_in_use_is_never_chosen(monkeypatch):
    with loopback_environment() as environment:
        domain = int(environment["ROS_DOMAIN_ID"])
        monkeypatch.setattr(loopback, "_DOMAINS", [domain])
        assert_none_is_free()

    with monkeypatch.context() as patch:
        patch.setenv("ROS_DOMAIN_ID", str(domain))
        assert_none_is_free()

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * domain))
        assert_none_is_free()


def assert_none_is_free():
    with pytest.raises(BarrierError, match="no ROS domain"), loopback_environment():
        pass
