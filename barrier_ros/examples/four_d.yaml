# The paper's four-dimensional system. Its square root is not Lipschitz at x1 = 0:
# the Lipschitz constant below holds for |x1| > 0.001, and the runs keep x1 above 0.3.
# The simulator publishes the state as a sensor_msgs/JointState, because that has a stamp.
state:
  x1: {range: [-2, 2], topic: /four_d/state, field: 'position[0]'}
  x2: {range: [-2, 2], topic: /four_d/state, field: 'position[1]'}
  x3: {range: [-2, 2], topic: /four_d/state, field: 'position[2]'}
  x4: {range: [-2, 2], topic: /four_d/state, field: 'position[3]'}
initial:
  box: {x1: [0.75, 1], x2: [1.5, 2], x3: [1.5, 2], x4: [1.5, 2]}
unsafe:
  parabola:
    where: x1 + x2**2 <= 0
horizon: 4
max_gap: 0.0081
confidence: 0.99999
condition: rate
method: pick
dynamics: {max_speed: 9.0, lipschitz: 4.6}
on_exit: stop
