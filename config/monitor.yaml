# The monitor's parameters, at their defaults. The wildcard makes them apply in any namespace.
/**/barrier_monitor:
  ros__parameters:
    # The file that `barrier-ros certify` wrote. The launch argument of this name replaces it.
    certificate: ""

    # false leaves configuring and activating to a lifecycle manager. Stop is true until then.
    autostart: true

    # The statuses that stop the robot: any of ALARM, STALE, WARNING and UNCOVERED.
    # Without a fresh, finite sample the robot is stopped whatever stands here.
    stop_on: [ALARM, STALE]

    # Seconds for which a sample is fresh. Anything below the certificate's max_gap + latency
    # means just that. What you add comes off the warning time; /diagnostics gives what is left.
    stale_timeout: 0.0

    # Seconds between repeats of ~/stop. Keep it well under the time-out of the twist_mux lock.
    heartbeat_period: 0.05

    # Seconds for which ~/recover lifts the stop. 0 forbids it.
    recover_time: 5.0

    # QoS of the state subscriptions: auto (as published), reliable or best_effort.
    reliability: auto

    # twist or twist_stamped passes commands from gate_input to gate_output, as zeros while stopped.
    # Nothing else may publish on gate_output.
    gate: none
    gate_input: "~/cmd_vel_in"
    gate_output: "~/cmd_vel_out"

    # The share of each command that the gate passes on during a WARNING, from 0 to 1.
    warning_speed: 1.0

    # An action whose goals are all cancelled when the stop is raised, such as /navigate_to_pose.
    cancel_action: ""

    # A std_srvs/Trigger that is called when the stop is raised, for a robot that takes no Twist.
    stop_service: ""

    # A file in which the latches and the count of runs outlive the process. Each monitor needs its
    # own, on a local disk. Empty: a restarted monitor has forgotten them.
    state_file: ""

    # The two variables that RViz shows as x and y, such as [px, pz]. Empty: the position.
    marker_axes: ""

    # The frame of the markers. Empty: the recorded frame, or else map.
    marker_frame: ""

    # Frames to rename, such as ["robot1/base_link:=base_link"]. A FROM that ends in / is a prefix.
    remap: ""
