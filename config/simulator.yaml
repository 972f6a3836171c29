# Parameters of the simulator, with their defaults. Launch arguments override them.
/**/barrier_simulator:
  ros__parameters:
    # jet, jet_whole, jet_partly_unsafe, four_d, arm, aisle or warehouse.
    example: jet
    # The number of runs to play before exiting, or 0 for no limit.
    runs: 0
    # The same seed gives the same runs as `barrier-ros simulate`.
    seed: 0
    # Play runs with the example's fault (jet, jet_whole, aisle and warehouse have one).
    faulty: false
    # The speed as a multiple of real time, or 0 for as fast as possible.
    speed: 1.0
    # Wait until each state topic has this many subscriptions.
    subscribers: 0
    # Trigger services to call around each run, such as /barrier_recorder/start_run and
    # /barrier_recorder/stop_run, or /barrier_monitor/reset.
    before_run: ""
    after_run: ""
    # For warehouse: a monitor with gate:=twist_stamped, such as /barrier_monitor. The robot's
    # commands then pass through its gate, and simulated time waits for its answers.
    monitor: ""
