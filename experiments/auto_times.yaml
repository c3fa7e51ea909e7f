title: The times of ctot_auto on fresh draws
order: 3
about: |
  This table is ours, for the same runs. Coverage is the share of true times that lie within their
  90% intervals.
measure: label_accuracy
metrics: [spearman, within, coverage]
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
  - {text: Spearman is over 0.99 in every run., metric: spearman, every_run: true, above: {value: 0.99}}
  - {text: The intervals cover over 85% of true times., above: {value: 0.85}}
  - {text: They cover under 97%., below: {value: 0.97}}
