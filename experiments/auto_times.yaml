title: The times of ctot_auto on fresh draws
order: 3
about: |
  This table is ours, on data seeds 20 to 29, which played no part in development. Coverage is the
  share of true times within their 90% intervals. Times need no network, so none is trained.
measure: label_accuracy
metrics: [spearman, within, coverage]
digits: 3
seeds: 10
vary: dataset.seed
columns:
  Spiral: dataset=spiral dataset.seed=20
  Y-shaped: dataset=y_shaped dataset.seed=20
  Arch: dataset=arch dataset.seed=20
rows:
  ctot_auto_ode: {set: model.steps=1, budget: paper}  # its times need no training
claims:
  - {text: Spearman is over 0.99 in every run., metric: spearman, every_run: true, above: {value: 0.99}}
  - {text: The intervals cover over 85% of true times., above: {value: 0.85}}
  - {text: They cover under 97%., below: {value: 0.97}}
