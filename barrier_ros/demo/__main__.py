"""The demo's process. `barrier-ros demo` starts it, with its settings as JSON."""

import json
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from barrier_ros.errors import BarrierError, InputError
from barrier_ros.files import writing_to
from barrier_ros.loopback import loopback_environment
from barrier_ros.nodes.common.process import EndRequest, Finished, print_error, start_ros


def _demonstrate(
    request: EndRequest, examples: list[str], runs: int, output: str | None, as_json: bool
) -> int:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="barrier_demo_")))
        folder = Path(output or scratch)
        with writing_to(folder):
            for name in examples:
                if (folder / name).exists():
                    raise InputError(f"{folder / name}: exists; choose another output")
        environment = stack.enter_context(loopback_environment())
        os.environ.clear()
        os.environ.update(environment, ROS_LOG_DIR=str(scratch))
        start_ros()

        import rclpy

        from barrier_ros.demo.example_demo import ExampleDemo
        from barrier_ros.demo.mission_demo import MissionDemo
        from barrier_ros.demo.node_runner import NodeRunner
        from barrier_ros.examples.catalog import EXAMPLES, Missions

        stack.callback(rclpy.try_shutdown)
        runner, out = NodeRunner(request, scratch), sys.stderr if as_json else sys.stdout
        domain = environment["ROS_DOMAIN_ID"]
        print(f"The nodes run on this machine only, in ROS domain {domain}.", file=out, flush=True)
        results = []
        for example in (EXAMPLES[name] for name in examples):
            kind = MissionDemo if isinstance(example.system, Missions) else ExampleDemo
            demo = kind(runner, out, example, folder / example.name, keeps_files=bool(output))
            results.append(demo.run(runs))
        hint = "Run the demo with -o DIR to keep the bags, certificates, reports and pictures."
        kept = f"The bags, certificates and reports are in {folder}."
        print(f"\n{kept if output else hint}", file=out, flush=True)
        if as_json:
            print(json.dumps({"examples": results}, indent=2))
    monitored = [each[key] for each in results for key in ("healthy", "faulty") if key in each]
    missed = any(run["entry"] is not None and not run["alerts"] for run in monitored)
    return int(missed or any(run.get("contact") for run in monitored))


def main() -> int:
    """Run the demo and return the exit status: 1 if a fault was missed or the robot crashed."""
    request = EndRequest()
    try:
        return _demonstrate(request, **json.loads(sys.argv[1]))
    except BarrierError as error:
        return print_error("barrier-ros", error)
    except Finished:
        return 128 + request.signal
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


if __name__ == "__main__":
    sys.exit(main())
