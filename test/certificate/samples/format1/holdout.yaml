state:
  x:
    range: [-1, 6]
    topic: /a
    field: point.x
    max_rate: 11
initial:
  box:
    x: [0, 0.2]
unsafe: {wall: x >= 5}
horizon: 0.5
max_gap: 0.1
confidence: 0.9
method: holdout
