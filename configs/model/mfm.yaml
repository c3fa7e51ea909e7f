# Metric Flow Matching.
defaults:
  - base/baseline
  - _self_

name: mfm
width: 64
batch_size: 128
coupling: optimal
sigma: 0.1  # the noise of the path
epochs: ${budget.mfm_epochs}  # the most that the geopath stage and the flow stage each take
patience: 5  # validations without a new best that end a stage
geopath_learning_rate: 1.0e-4
learning_rate: 1.0e-3  # of the flow
weight_decay: 1.0e-3

metric: land  # or rbf
rho: 0.001  # far from the data, the metric is rho^-alpha
alpha: 1.0
gamma: 0.125  # land: the width of its kernel
centres: 100  # rbf: k-means centres
kappa: 1.0  # rbf: scales the width of each
metric_epochs: 50  # rbf
metric_learning_rate: 1.0e-2  # rbf

method:
  _target_: ctotflow.baselines.MetricFlowMatching
  geometries:
    land:
      _target_: ctotflow.baselines.geometry.Land
    rbf:
      _target_: ctotflow.baselines.geometry.Rbf
      epochs: ${model.metric_epochs}
      learning_rate: ${model.metric_learning_rate}
