title: The parts of ctot_auto
order: 6
about: |
  This table is ours. Each row switches off one part of the ODE, over three draws or splits of the data.
  All of these datasets were used in development.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Left-out EB of 100 cells: dataset=eb5 dataset.leave_out=1 dataset.size=100
rows:
  ctot_auto_ode: {}
  chain: {method: ctot_auto_ode, label: "the paper's Step 1", set: model.timing=chain}
  branches: {method: ctot_auto_ode, label: branches not levelled, set: "model.without=[branches]"}
  timestamps: {method: ctot_auto_ode, label: no noise in timestamps, set: "model.without=[timestamps]"}
  gaps: {method: ctot_auto_ode, label: no doubt beside gaps, set: "model.without=[gaps]"}
  ends: {method: ctot_auto_ode, label: outermost clouds as they are, set: "model.without=[ends]"}
  bend: {method: ctot_auto_ode, label: straight paths, set: "model.without=[bend]"}
  restoring: {method: ctot_auto_ode, label: no restoring force, set: "model.without=[restoring]"}
  curve: {method: ctot_auto_ode, label: no principal curve, set: "model.without=[curve]"}
  unmixed: {method: ctot_auto_ode, label: one time in a batch, set: model.mix_times=false}
