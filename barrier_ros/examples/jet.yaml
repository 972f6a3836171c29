# The paper's jet engine.
# The simulator publishes the state as a sensor_msgs/JointState, because that has a stamp.
state:
  x1: {range: [0.1, 1.0], topic: /jet/state, field: 'position[0]'}
  x2: {range: [0.1, 1.0], topic: /jet/state, field: 'position[1]'}
initial:
  box: {x1: [0.1, 0.5], x2: [0.1, 0.5]}
unsafe:
  surge:
    box: {x1: [0.7, 1.0], x2: [0.7, 1.0]}
horizon: 5
max_gap: 0.0051
confidence: 0.99
condition: rate
method: pick
dynamics: {max_speed: 3.3, lipschitz: 4.9}
on_exit: stop
