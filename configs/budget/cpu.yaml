# The paper's parameters, except where a model would be too slow without a GPU.
defaults:
  - paper
  - _self_

name: cpu
