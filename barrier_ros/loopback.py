"""An environment in which ROS processes reach each other and nothing else."""

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from barrier_ros.errors import BarrierError

# Settings that name peers, servers, transports or another middleware.
_REACHES_OUT = (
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
    # It reads a profile in the working folder.
    FAST_DDS: {"SKIP_DEFAULT_XML_FILE": "1"},
    # The discovery range alone leaves it bound to an outward interface.
    CYCLONE_DDS: {
        "CYCLONEDDS_URI": "<General><Interfaces>"
        '<NetworkInterface address="127.0.0.1"/></Interfaces></General>'
    },
}


def _reserve(domain: int) -> socket.socket | None:
    """Hold the TCP twin of the domain's first UDP port, which the system frees however we end."""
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
    """This process's environment, confined to this machine and to a domain that nobody uses."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID") or not (lock := _reserve(domain)):
            continue
        with lock:
            yield {
                **{k: v for k, v in os.environ.items() if not k.startswith(_REACHES_OUT)},
                "ROS_DOMAIN_ID": str(domain),
                "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
                "RMW_IMPLEMENTATION": middleware,
                **_CONFINEMENT[middleware],
            }
        return
    raise BarrierError("no ROS domain from 1 to 101 is free on this machine")
