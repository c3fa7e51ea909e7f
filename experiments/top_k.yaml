title: TrajectoryNet's regulariser
order: 140
paper: Table 14
about: |
  TrajectoryNet with increasing weights on its penalty for the distance from a path to the five
  nearest data points.
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  weight_1:
    method: trajectorynet
    label: TrajectoryNet‡, weight 1
    set: model.top_k_weight=1
    published: 51.68±0.12 1.20±0.03 20.74±2.08 0.75±0.07 34.29±1.27 0.74±0.06
  weight_100:
    method: trajectorynet
    label: TrajectoryNet‡, weight 100
    set: model.top_k_weight=100
    published: 49.69±3.91 1.17±0.10 30.78±3.44 0.78±0.07 21.24±2.83 0.52±0.07
  weight_10000:
    method: trajectorynet
    label: TrajectoryNet‡, weight 10,000
    set: model.top_k_weight=10000
    published: 42.60±3.70 0.99±0.04 28.20±4.27 0.77±0.10 38.99±12.29 0.84±0.22
  ctot_ode: {published: 9.64±1.04 0.31±0.04 10.79±0.66 0.41±0.10 9.98±2.88 0.31±0.08}
claims:
  - text: CT-OT Flow has a lower W1 than TrajectoryNet at every weight.
    rows: [ctot_ode]
    below: {rows: [weight_1, weight_100, weight_10000]}
