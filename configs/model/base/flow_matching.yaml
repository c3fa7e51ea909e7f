# @package model
coupling: optimal  # exact transport within each batch, or independent
sigma: 0.1  # the noise of the path; for an SDE, its diffusion
width: 64  # units in each hidden layer
depth: 3  # hidden layers
steps: ${budget.steps}
batch_size: 128
learning_rate: 1.0e-4
weight_decay: 0.0  # AdamW's; at 0 it is Adam
gradient_clip: 0.1  # the largest gradient norm, or null

method:
  _target_: ctotflow.dynamics.flow_matching.FlowMatching
  pairs: ???
  coupling: ${..coupling}
  path:
    _target_: ctotflow.dynamics.paths.LinearPath
    sigma: ${...sigma}
  width: ${..width}
  depth: ${..depth}
  steps: ${..steps}
  batch_size: ${..batch_size}
  learning_rate: ${..learning_rate}
  weight_decay: ${..weight_decay}
  gradient_clip: ${..gradient_clip}
  accelerator: ${accelerator}
