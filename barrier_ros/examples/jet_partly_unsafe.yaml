# About 11.7% of these runs enter the unsafe set, so a smaller risk bound would be false.
# The simulator publishes the state as a sensor_msgs/JointState, because that has a stamp.
state:
  x1: {range: [0.1, 1.0], max_rate: 3.1, topic: /jet/state, field: 'position[0]'}
  x2: {range: [0.1, 1.0], max_rate: 1.02, topic: /jet/state, field: 'position[1]'}
initial:
  box: {x1: [0.9, 1.0], x2: [0.1, 1.0]}
unsafe:
  stall:
    box: {x1: [0.1, 0.3], x2: [0.45, 0.55]}
horizon: 5
max_gap: 0.0051
confidence: 0.99
condition: level
method: holdout
on_exit: stop
