"""An environment in which ROS processes can reach each other and no other machine."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from barrier_ros.errors import BarrierError

# Settings that name peers, servers, transports or another middleware.
_NETWORK_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",
    "ROS_SECURITY_",
    "ROS2_EASY_MODE",
    "RMW_",
    "FASTDDS_",
    "FASTRTPS_",
    "CYCLONEDDS_",
    "NDDS_",
    "ZENOH_",
)
# Domain 0 is every robot's default, and the ports of those above 101 may be ephemeral ones.
_DOMAINS = range(1, 102)
FAST_DDS, CYCLONE_DDS = "rmw_fastrtps_cpp", "rmw_cyclonedds_cpp"
_CONFINEMENT = {
    # Fast DDS would otherwise read a profile from the working directory.
    FAST_DDS: {"SKIP_DEFAULT_XML_FILE": "1"},
    # With only the discovery range set, Cyclone DDS still binds an external interface.
    CYCLONE_DDS: {
        "CYCLONEDDS_URI": "<General><Interfaces>"
        '<NetworkInterface address="127.0.0.1"/></Interfaces></General>'
    },
}


def _reserve(domain: int) -> socket.socket | None:
    """Return a socket that reserves `domain`, or None if the domain is in use.

    The socket holds the TCP port with the number of the domain's first UDP port. The operating
    system frees it however this process ends.
    """
    port = 7400 + 250 * domain
    lock = socket.socket(socket.AF_INET, socket.SOCK_STREAM)
    try:
        lock.bind(("127.0.0.1", port))
        # A participant on this machine holds the multicast port or one of the unicast ports.
        for offset in (0, *range(10, 74, 2)):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
                trial.bind(("127.0.0.1", port + offset))
    except OSError:
        lock.close()
        return None
    return lock


@contextmanager
def loopback_environment(middleware: str = FAST_DDS) -> Iterator[dict[str, str]]:
    """Yield environment variables that confine `middleware` to this machine and a free domain."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID") or not (lock := _reserve(domain)):
            continue
        with lock:
            yield {
                **{k: v for k, v in os.environ.items() if not k.startswith(_NETWORK_SETTINGS)},
                "ROS_DOMAIN_ID": str(domain),
                "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                "RMW_IMPLEMENTATION": middleware,
                **_CONFINEMENT[middleware],
            }
        return
    raise BarrierError("no ROS domain from 1 to 101 is free on this machine")
