title: The parts of ctot_auto
order: 6
about: |
  This table is ours. Each row changes one part of the ODE, over three draws or splits of the data.
  Spiral and Y-shaped choose curves, which are not tracked.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
rows:
  ctot_auto_ode: {}
  curves: {method: ctot_auto_ode, label: always curves, set: model.timing=curves}
  trend: {method: ctot_auto_ode, label: always the trend, set: model.timing=trend}
  chain: {method: ctot_auto_ode, label: "the paper's Step 1", set: model.timing=chain}
  unmixed: {method: ctot_auto_ode, label: one time in a batch, set: model.mix_times=false}
  untracked: {method: ctot_auto_ode, label: no tracking, set: model.tracking=0}
  loose: {method: ctot_auto_ode, label: no tether, set: model.tether=0}
