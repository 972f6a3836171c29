"""The speed of reading Odometry, compared with `rosbags`, and the memory with a camera topic."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.logs.read_runs import read_runs

ODOMETRY, IMAGE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Image"
STEP_NS = 10_000_000
REPEATS = 5
# This reads VmHWM, because ru_maxrss would include the size of the parent process.
PEAK_MEMORY = """
import sys
from pathlib import Path
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.logs.read_runs import read_runs
read_runs(EXAMPLES["aisle"].problem(), [Path(sys.argv[1])])
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def blank(store: Typestore, name: str) -> Any:
    """Return a message of the type `name` that holds zeros and empty strings."""

    def member(kind: Nodetype, detail: Any) -> Any:
        if kind == Nodetype.NAME:
            return blank(store, detail)
        if kind == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        return np.zeros(detail[1])

    return store.types[name](*(member(*shape) for _, shape in store.fielddefs[name][1]))


def write_bag(path: Path, storage: StoragePlugin, count: int, images: int) -> Path:
    store = get_typestore(Stores.LATEST)
    odometry, image = blank(store, ODOMETRY), blank(store, IMAGE)
    odometry.header.frame_id, odometry.child_frame_id = "odom", "base_link"
    image.height, image.width, image.step, image.encoding = 480, 640, 1920, "rgb8"
    image.data = np.random.default_rng(0).integers(256, size=480 * 1920, dtype=np.uint8)
    picture = store.serialize_cdr(image, IMAGE)
    with Writer(path, version=9, storage_plugin=storage) as writer:
        poses = writer.add_connection("/odom", ODOMETRY, typestore=store)
        camera = writer.add_connection("/camera", IMAGE, typestore=store)
        for index in range(count):
            stamp_ns, angle = 1_700_000_000 * 10**9 + index * STEP_NS, index / 1000
            stamp, pose = odometry.header.stamp, odometry.pose.pose
            stamp.sec, stamp.nanosec = divmod(stamp_ns, 10**9)
            pose.position.x, pose.position.y = math.sin(angle), 1 - math.cos(angle)
            pose.orientation.z, pose.orientation.w = math.sin(angle / 2), math.cos(angle / 2)
            writer.write(poses, stamp_ns, store.serialize_cdr(odometry, ODOMETRY))
            if images and index % (count // images) == 0:
                writer.write(camera, stamp_ns, picture)
    return path


def decode_with_rosbags(path: Path) -> int:
    count = 0
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
            count += 1
    return count


def read_into_runs(path: Path) -> int:
    return sum(len(run.stamps_ns) for run in read_runs(EXAMPLES["aisle"].problem(), [path], jobs=1))


def rate(read: Callable[[Path], int], path: Path) -> float:
    """Return the messages per CPU second at which `read` reads the bag at `path`."""
    start = time.process_time()
    count = read(path)
    return count / (time.process_time() - start)


def peak_megabytes(path: Path) -> float:
    return int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, path])) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=50_000)
    parser.add_argument("--images", type=int, default=500, help="how many, of 0.9 MB each")
    arguments = parser.parse_args()
    print(
        "| storage | `read_runs`, messages/s | `rosbags` decoding, messages/s | ratio"
        f" | peak memory | with {arguments.images} images |\n|---|---|---|---|---|---|"
    )
    for storage in StoragePlugin:
        with tempfile.TemporaryDirectory() as folder:
            plain = write_bag(Path(folder, "plain"), storage, arguments.messages, 0)
            camera = write_bag(
                Path(folder, "camera"), storage, arguments.messages, arguments.images
            )
            rates = [
                [rate(read_into_runs, plain), rate(decode_with_rosbags, plain)]
                for _ in range(REPEATS)
            ]
            ours, theirs = np.median(rates, axis=0)
            print(
                f"| {storage.name.lower()} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f}"
                f" | {peak_megabytes(plain):.0f} MB | {peak_megabytes(camera):.0f} MB |"
            )


if __name__ == "__main__":
    main()
