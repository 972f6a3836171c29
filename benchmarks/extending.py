"""`extend` with many `aisle` runs, the monitor with the result, and one Dask worker against two."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import rclpy

from barrier_ros.loopback import loopback_environment
from benchmarks.local_cluster import local_cluster
from benchmarks.measuring import command, print_header, print_row
from benchmarks.monitor_latency import Peer, peak_resident_mb, running

_ON_DASK = 20_000


def monitor_peak_mb(certificate: Path) -> float:
    """Return the peak memory of a monitor with `certificate`, after it has checked 100 samples."""
    with ExitStack() as stack:
        environment = stack.enter_context(loopback_environment())
        logs = str(certificate.parent)
        stack.enter_context(patch.dict(os.environ, environment, clear=True, ROS_LOG_DIR=logs))
        setting = "--ros-args", "-p", f"certificate:={certificate}"
        pid = stack.enter_context(running("-m", "barrier_ros.nodes.monitor", *setting))
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node("bench")
        stack.callback(node.destroy_node)
        monitor = Peer(node, "/odom", "/barrier_monitor/barrier")
        monitor.connect()
        for _ in range(100):
            monitor.round_trip()
        return peak_resident_mb(pid)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        command("simulate", "aisle", "-o", made := folder / "made")
        command("certify", made / "problem.yaml", made, "-o", folder)
        first = folder / "certificate.onnx"
        nights = [folder / f"night{number}" for number in range(1, 11)]
        for seed, night in enumerate(nights, start=1):
            command("simulate", "aisle", "-n", 10_000, "--seed", seed, "-o", night)

        print_header("runs", "ε (k)", "wall", "CPU", "CPU a run", "peak memory", "file", "monitor")
        for some in (nights[:1], nights):
            output = folder / f"extended{len(some)}"
            done = command("extend", first, *some, "-o", output)
            result, path = done.result, output / "certificate.onnx"
            print_row(
                f"{result['n']:,}",
                f"{result['epsilon']:.2g} ({result['k']})",
                f"{done.wall_s:.1f} s",
                f"{done.cpu_s:.1f} s",
                f"{1000 * done.cpu_s / result['n']:.2f} ms",
                f"{done.peak_mb:.0f} MB",
                f"{path.stat().st_size / 2**20:.1f} MB",
                f"{monitor_peak_mb(path):.0f} MB",
            )

        print()
        print_header("Dask workers", f"wall for {_ON_DASK:,} runs", "speed")
        walls_s, files = [], set()
        for workers in (1, 2):
            with local_cluster(workers) as cluster:
                where = ("-o", output := folder / f"dask{workers}", "--scheduler", cluster.address)
                walls_s.append(
                    command("extend", first, *nights[: _ON_DASK // 10_000], *where).wall_s
                )
            files.add((output / "certificate.onnx").read_bytes())
            print_row(workers, f"{walls_s[-1]:.1f} s", f"{walls_s[0] / walls_s[-1]:.2f}")
        if len(files) > 1:
            raise SystemExit("the certificates differ")


if __name__ == "__main__":
    main()
