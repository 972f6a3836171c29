"""ros2 launch barrier_ros simulator.launch.py example:=aisle"""

from barrier_ros.nodes.common.launch_description import node_launch


def generate_launch_description():
    """Start the simulator."""
    return node_launch(
        "simulator",
        example="the example system",
        runs="runs to play before exiting; 0 for no limit",
        seed="the data seed",
        faulty="true to play runs with the example's fault",
        speed="a multiple of real time; 0 for full speed",
        subscribers="subscriptions to wait for",
        before_run="a Trigger service to call before each run",
        after_run="a Trigger service to call after each run",
        monitor="a monitor whose gate the robot's commands pass",
    )
