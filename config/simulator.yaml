# Parameters of the simulator, with their defaults. Launch arguments override them.
/**/barrier_simulator:
  ros__parameters:
    # jet, jet_whole, jet_partly_unsafe, four_d, arm, aisle or warehouse.
    example: jet
    # Runs to play before exiting; 0 for no end.
    runs: 0
    # The same seed gives the same runs as `barrier-ros simulate`.
    seed: 0
    # Play runs with the example's fault (jet, jet_whole, aisle and warehouse have one).
    faulty: false
    # Times real time; 0 for no pause at all.
    speed: 1.0
    # Play only once each state topic has so many subscriptions.
    subscribers: 0
    # Trigger services to call around each run, such as /barrier_recorder/start_run and
    # /barrier_recorder/stop_run, or /barrier_monitor/reset.
    before_run: ""
    after_run: ""
    # For warehouse: a monitor with gate:=twist_stamped, such as /barrier_monitor. The robot's
    # commands then pass through its gate, and time waits for its answers.
    monitor: ""
