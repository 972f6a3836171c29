state:
  t_run: {clock: true}
  x: {range: [-1, 6], topic: /a, field: point.x, max_rate: 11, max_frozen: 0.3}
unsafe: {wall: x >= 5}
goal: x >= 1
horizon: 1
max_gap: 0.1
invalid: skip
too_fast: violation
confidence: 0.9
method: holdout
