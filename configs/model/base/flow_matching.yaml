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

# Each part takes the settings above that it has an argument for.
method:
  _target_: ctotflow.step3_field.flow_matching.FlowMatching
  pairs: ???
  path:
    _target_: ctotflow.step3_field.paths.LinearPath
