# TrajectoryNet-Base.
defaults:
  - base/baseline
  - _self_

name: trajectorynet
width: 64
steps: ${budget.trajectorynet.steps}
batch_size: ${budget.trajectorynet.batch_size}  # from each snapshot
learning_rate: ${budget.trajectorynet.learning_rate}
weight_decay: 1.0e-5
anneal: ${budget.trajectorynet.anneal}  # whether the rate falls to a tenth, along a cosine
gradient_clip: ${budget.trajectorynet.gradient_clip}
sigma: 0.1  # noise added to the training points
top_k_weight: 0.0  # of the penalty on distance from the data
tolerance: ${budget.trajectorynet.tolerance}  # of the solver, dopri5
adjoint: ${budget.trajectorynet.adjoint}  # or else gradients go back through its steps

method:
  _target_: ctotflow.baselines.TrajectoryNet
