# Parameters of the recorder, with their defaults. Launch arguments override them.
/**/barrier_recorder:
  ros__parameters:
    # The problem file. It names the topics, and says where runs start.
    problem: ""
    # A certificate to use in place of the problem. Runs are then judged as `extend` judges them.
    certificate: ""
    # The bag folder to create. An existing bag is refused; {time} becomes the start time.
    output: ""
    # QoS of the subscriptions: auto (as published), reliable or best_effort.
    reliability: auto
    # The number of messages that may wait on a topic. Beyond that, the oldest are lost.
    queue: 5000
    # Frames to rename, such as ["robot1/base_link:=base_link"]. A FROM that ends in / is a prefix.
    remap: ""
