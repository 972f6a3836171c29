"""ros2 launch barrier_ros monitor.launch.py certificate:=certificate.onnx"""

from barrier_ros.nodes.common.launch_description import node_launch


def generate_launch_description():
    """Start the monitor, and its watchdog if it has a gate."""
    return node_launch(
        "monitor",
        certificate="the certificate.onnx to monitor with",
        problem="a problem file to monitor with in place of a certificate",
        autostart="false leaves configuring and activating to a lifecycle manager",
        stop_on="the statuses that stop the robot, such as ALARM,STALE,WARNING",
        stale_timeout="seconds for which a sample is fresh, if more than max_gap + latency",
        gate="twist or twist_stamped to pass velocity commands on, as zeros while stopped",
        gate_input="the topic of the commands",
        gate_output="where the gate sends them; by default the problem's commands",
        watch_only="true runs without a gate, and so without the problem's safety filter",
        resume_after_stale="true lets a STALE in a run lift by itself; auto does so with a filter",
        warning_speed="the fraction of a command that the gate passes in a WARNING",
        cancel_action="an action whose goals are cancelled when the stop is raised",
        stop_service="a std_srvs/Trigger that is called when the stop is raised",
        state_file="a file that keeps the latches and the count of runs across restarts",
    )
