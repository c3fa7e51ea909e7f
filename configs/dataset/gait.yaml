# Hip and knee angles of 39 children, at 20 steps of one stride.
defaults:
  - base/tracked
  - _self_

name: gait
edges: [-0.5, 4.5, 9.5, 14.5, 19.5]
