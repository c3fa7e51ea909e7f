title: The times of ctot_auto on real data
order: 4
about: |
  This table is ours, over five splits. The true times of Bifurcation and EB are a few instants, some
  at the very ends of the span, while the model takes times to be even within each interval.
measure: label_accuracy
metrics: [spearman, within, coverage]
digits: 3
vary: dataset.seed
columns:
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  ctot_auto_ode: {}
