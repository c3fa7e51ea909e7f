title: Times inferred by ctot_auto on data seeds not used in development
order: 3
topic: Our model, ctot_auto
about: |
  This table is not in the paper. It uses data seeds 20 to 29, which played no part in development.
  Coverage is the fraction of true times that lie within their 90% intervals. The inferred times do
  not depend on the network, so the network is not trained.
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
  ctot_auto_ode: {set: model.steps=1, budget: paper}  # times need no trained network
claims:
  - {text: Spearman's correlation is over 0.99 in every run., metric: spearman, every_run: true, above: {value: 0.99}}
  - {text: The 90% intervals cover over 85% of the true times., above: {value: 0.85}}
  - {text: The 90% intervals cover under 97% of the true times., below: {value: 0.97}}
