# The paper's parameters, except where a model would be too slow without a GPU.
defaults:
  - paper
  - _self_

name: cpu
enot:
  steps: 300
  sde_steps: 20
  batch_size: 128
  learning_rate: 3.0e-4
trajectorynet:
  steps: 800
  ode_steps: 3
  batch_size: 128
  learning_rate: 5.0e-3
