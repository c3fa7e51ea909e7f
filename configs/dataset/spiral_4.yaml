defaults:
  - spiral
  - _self_

name: spiral_4
intervals: [[0, 0.5], [0.5, 1], [1, 1.5], [1.5, 2]]
