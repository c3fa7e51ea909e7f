# 270 utterances of two Japanese vowels: 12 coefficients, at 9 steps.
defaults:
  - base/tracked
  - _self_

name: vowels
edges: [-0.5, 2.5, 5.5, 8.5]
