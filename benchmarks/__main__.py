"""Runs every benchmark, each in a process of its own."""

import subprocess
import sys
import time

BENCHMARKS = (
    "paper",
    "peers",
    "calibration",
    "stop_at_will",
    "certify_speed",
    "lead_time",
    "detection",
    "many_runs",
    "extending",
    "state_size",
    "bag_reading",
    "warehouse",
    "monitor_latency",
    "monitor_on_a_map",
    "monitor_faults",
    "recorder",
)

failed = []
for name in BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    started = time.monotonic()
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
    print(f"\n{name} took {time.monotonic() - started:.0f} s.", flush=True)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
