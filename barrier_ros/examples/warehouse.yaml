# A differential-drive robot drives between random places in a warehouse, as it would with Nav2.
state:
  x:
    range: [-0.5, 16.5]
    tf: {parent: map, child: base_link}
    field: x
    max_rate: 1
    error: 0.05
    derivative: v * cos(yaw)
    derivative_error: 0.02
  y:
    range: [-0.5, 10.5]
    tf: {parent: map, child: base_link}
    field: y
    max_rate: 1
    error: 0.05
    derivative: v * sin(yaw)
    derivative_error: 0.02
  yaw: {angle: true, tf: {parent: map, child: base_link}, field: yaw, max_rate: 1.2, error: 0.03}
  v:
    range: [-0.1, 1.05]
    topic: /odom
    field: twist.twist.linear.x
    max_rate: 1.5
    error: 0.02
    braking: 1.5
unsafe:
  shelves:
    map: {file: warehouse_map.yaml, variables: [x, y], radius: 0.25}
start: {action: /navigate_to_pose}
horizon: 30
max_gap: 0.1
latency: 0.05
warning_time: 0.15
method: holdout
