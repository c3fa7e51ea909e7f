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
  name: uot_cfm
  entropy: 0.003
  balance: 0.3
  coupling: independent
  sigma: 0.03
  width: 64
  depth: 3
  steps: 20
  batch_size: 128
  learning_rate: 0.003
  anneal: true
  weight_decay: 0.0
  gradient_clip: 0.1
  method:
    _target_: ctotflow.baselines.UnbalancedFlow
    path:
      _target_: ctotflow.step3_field.paths.LinearPath
      sigma: 0.03
    coupling: independent
    width: 64
    depth: 3
    steps: 20
    batch_size: 128
    learning_rate: 0.003
    weight_decay: 0.0
    gradient_clip: 0.1
    accelerator: cpu
    entropy: 0.003
    balance: 0.3
    anneal: true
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
