seed: 0
accelerator: cpu
output_dir: out
dataset:
  seed: 0
  intervals:
  - - 0
    - 1
  - - 1
    - 2
  size: 60
  spread: 0.1
  time_noise: 0.1
  noise_dimensions: 0
  load:
    _target_: ctotflow.datasets.synthetic
    curve:
      _target_: ctotflow.datasets.Spiral
    intervals:
    - - 0
      - 1
    - - 1
      - 2
    size: 60
    spread: 0.1
    time_noise: 0.1
    noise_dimensions: 0
    seed: 0
  name: spiral
model:
  depth: 3
  method:
    width: 64
    depth: 3
    batch_size: 128
    learning_rate: 0.001
    accelerator: cpu
    _target_: ctotflow.baselines.MetricFlowMatching
    coupling: optimal
    sigma: 0.1
    epochs: 1
    patience: 5
    geopath_learning_rate: 0.0001
    weight_decay: 0.001
    metric: land
    geometries:
      land:
        _target_: ctotflow.baselines.geometry.Land
        rho: 0.001
        alpha: 1.0
        gamma: 0.125
      rbf:
        _target_: ctotflow.baselines.geometry.Rbf
        rho: 0.001
        alpha: 1.0
        centres: 100
        kappa: 1.0
        epochs: 50
        learning_rate: 0.01
        batch_size: 128
        patience: 5
  name: mfm
  width: 64
  batch_size: 128
  coupling: optimal
  sigma: 0.1
  epochs: 1
  patience: 5
  geopath_learning_rate: 0.0001
  learning_rate: 0.001
  weight_decay: 0.001
  metric: land
  rho: 0.001
  alpha: 1.0
  gamma: 0.125
  centres: 100
  kappa: 1.0
  metric_epochs: 50
  metric_learning_rate: 0.01
solver:
  _target_: ctotflow.transport.Exact
  threads: null
budget:
  name: smoke
  steps: 20
  test_points: 40
  mfm_epochs: 1
  enot:
    steps: 2
    sde_steps: 3
    batch_size: 16
    learning_rate: 0.0001
  trajectorynet:
    steps: 2
    tolerance: 1.0e-05
    adjoint: false
    batch_size: 16
    learning_rate: 0.001
    anneal: false
    gradient_clip: null
logger:
  _target_: ctotflow.runner.loggers.CsvLogger
