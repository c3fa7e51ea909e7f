title: ctot_auto on fresh draws
order: 2
about: |
  This table is ours. Data seeds 10 to 19 played no part in developing the paths.
metrics: [wasserstein]
digits: 3
seeds: 10
vary: dataset.seed
columns:
  Spiral: dataset=spiral dataset.seed=10
  Y-shaped: dataset=y_shaped dataset.seed=10
  Arch: dataset=arch dataset.seed=10
rows:
  ctot_auto_ode: {}
claims:
  - text: No run is worse than the published mean of CT-OT Flow.
    every_run: true
    below: {values: [0.31, 0.43, 0.23]}
