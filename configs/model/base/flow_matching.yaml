# @package model
coupling: optimal  # exact transport within each batch, independent or sinkhorn
sigma: 0.1  # the noise of the path; for an SDE, its diffusion
width: 64  # units in each hidden layer
depth: 3  # hidden layers
steps: ${budget.steps}
batch_size: 128
learning_rate: 1.0e-4
weight_decay: 0.0  # AdamW's; at 0 it is Adam
gradient_clip: 0.1  # the largest gradient norm, or null
network: null  # {_target_: a torch module}, in place of the perceptron; see docs/training.md
optimizer: null  # a name such as sgd, or {_target_: torch.optim.SGD, momentum: 0.9}; else AdamW

# Each part takes the settings above that it has an argument for.
method:
  _target_: ctotflow.step3_field.flow_matching.FlowMatching
  pairs: ???
  path:
    _target_: ctotflow.step3_field.paths.LinearPath
