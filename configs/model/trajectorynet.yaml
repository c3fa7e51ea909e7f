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
sigma: 0.1  # noise added to the training points
top_k_weight: 0.0  # of the penalty on distance from the data
ode_steps: ${budget.trajectorynet.ode_steps}  # Runge–Kutta steps between snapshots; null is dopri5
tolerance: 1.0e-5  # of dopri5

method:
  _target_: ctotflow.baselines.TrajectoryNet
  steps: ${..steps}
  weight_decay: ${..weight_decay}
  sigma: ${..sigma}
  top_k_weight: ${..top_k_weight}
  ode_steps: ${..ode_steps}
  tolerance: ${..tolerance}
