# Parameters of the monitor, with their defaults. The wildcard makes them apply in any namespace.
/**/barrier_monitor:
  ros__parameters:
    # The file that `barrier-ros certify` wrote. The launch argument of this name overrides it.
    certificate: ""

    # A problem file to monitor with in place of a certificate. There is then no B and no ε.
    problem: ""

    # false leaves configuring and activating to a lifecycle manager. Stop is true until then.
    autostart: true

    # The statuses that stop the robot: any of ALARM, STALE, WARNING and UNCOVERED.
    # Without a fresh, finite sample the robot is stopped, whatever this list holds.
    stop_on: [ALARM, STALE]

    # Seconds for which a sample is fresh. The certificate's max_gap + latency is the minimum.
    # Any excess is subtracted from the warning time, and /diagnostics shows how much is left.
    stale_timeout: 0.0

    # With true, a STALE that interrupts a run lifts at the next usable sample, and the run counts
    # as a violation. With false it holds until ~/reset. auto is true for a problem with a filter.
    resume_after_stale: auto

    # Seconds between repeats of ~/stop. Keep it well under the timeout of the twist_mux lock.
    heartbeat_period: 0.05

    # Seconds for which ~/recover lifts the stop. 0 disables recovery.
    recover_time: 5.0

    # QoS of the state subscriptions: auto (as published), reliable or best_effort.
    reliability: auto

    # With twist or twist_stamped, the gate passes commands from gate_input to gate_output, and
    # sends zeros while the robot is stopped. Nothing else may publish on gate_output.
    gate: none
    gate_input: "~/cmd_vel_in"
    # By default, the topic that the problem names as `commands`, or else ~/cmd_vel_out.
    gate_output: ""

    # A problem with a safety filter needs a gate. true runs without one: nothing protects the robot.
    watch_only: false

    # The fraction of each command that the gate passes during a WARNING, from 0 to 1.
    warning_speed: 1.0

    # An action whose goals are all cancelled when the stop is raised, such as /navigate_to_pose.
    cancel_action: ""

    # A std_srvs/Trigger that is called when the stop is raised, for a robot that takes no Twist.
    stop_service: ""

    # A file that keeps the latches and the count of runs across restarts. Each monitor needs its
    # own, on a local disk. Without one, a restart clears them.
    state_file: ""

    # The two variables that RViz shows as x and y, such as [px, pz]. By default, the position.
    marker_axes: ""

    # The frame of the markers. By default, the recorded frame, or else map.
    marker_frame: ""

    # Frames to rename, such as ["robot1/base_link:=base_link"]. A FROM that ends in / is a prefix.
    remap: ""
