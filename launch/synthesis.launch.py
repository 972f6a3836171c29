"""ros2 launch barrier_ros synthesis.launch.py problem:=robot.yaml runs:=runs output:=certified"""

from barrier_ros.nodes.common.launch_description import node_launch


def generate_launch_description():
    """Start the synthesis node."""
    return node_launch(
        "synthesis",
        problem="the problem file",
        certificate="the certificate that ~/extend starts from",
        runs="a bag, a table or a folder of them",
        output="the folder for certificate.onnx and report.html",
        autostart="true to synthesize, or to extend `certificate`, once at start-up",
    )
