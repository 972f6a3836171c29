# twist_mux with the monitor's stop as a lock.
# A lock only withholds commands. To send zeros as well, put the monitor's gate behind twist_mux.
/**/twist_mux:
  ros__parameters:
    # true for TwistStamped commands, false for Twist.
    use_stamped: true
    topics:
      navigation:
        # Under Nav2, remap this to the collision monitor's output. Nav2's own cmd_vel_nav holds
        # commands that are neither smoothed nor checked.
        topic: cmd_vel_nav
        timeout: 0.5
        priority: 10
      joystick:
        topic: cmd_vel_joy
        timeout: 0.5
        priority: 100
    locks:
      barrier_monitor:
        topic: barrier_monitor/stop
        # This is five heartbeats. Never set it to 0, or a dead monitor leaves the lock open.
        timeout: 0.25
        # The lock holds back every topic of a lower priority.
        priority: 255
