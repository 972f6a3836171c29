"""ros2 launch barrier_ros recorder.launch.py problem:=robot.yaml output:=runs/{time}"""

from barrier_ros.nodes.common.launch_description import node_launch


def generate_launch_description():
    """Start the recorder."""
    return node_launch(
        "recorder",
        problem="the problem file",
        certificate="a certificate to judge the runs by, in place of the problem",
        output="the bag folder to create; {time} is the start time",
    )
