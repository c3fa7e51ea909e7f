title: "Ablation of ctot_auto: paths"
order: 6
topic: Our model, ctot_auto
about: |
  This table is not in the paper. Each row switches off or replaces one component of ctot_auto
  (ODE), on three data seeds. The columns are datasets of the leaderboard, and all were used in
  development. On the last three, W1 compares rollouts of held-out points with the later snapshots.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Left-out semrau: dataset=semrau dataset.leave_out=4
  Trifurcation: dataset=trifurcation
  hsc: dataset=hsc
  digit: dataset=digit
rows:
  ctot_auto_ode: {}
  chain: {method: ctot_auto_ode, label: "the paper's Step 1", set: model.timing=chain}
  branches: {method: ctot_auto_ode, label: no alignment of branches, set: "model.without=[branches]"}
  timestamps: {method: ctot_auto_ode, label: no model of timestamp noise, set: "model.without=[timestamps]"}
  gaps: {method: ctot_auto_ode, label: no added uncertainty next to gaps, set: "model.without=[gaps]"}
  ends: {method: ctot_auto_ode, label: no correction of the outermost marginals, set: "model.without=[ends]"}
  bend: {method: ctot_auto_ode, label: straight paths, set: "model.without=[bend]"}
  turns: {method: ctot_auto_ode, label: no turning with the mean, set: "model.without=[turns]"}
  noise: {method: ctot_auto_ode, label: no noise from the spacing of the points, set: "model.without=[noise]"}
  refinement: {method: ctot_auto_ode, label: no refinement on rollouts, set: "model.without=[refinement]"}
  restoring: {method: ctot_auto_ode, label: no restoring force, set: "model.without=[restoring]"}
  curve: {method: ctot_auto_ode, label: no principal curve, set: "model.without=[curve]"}
  unmixed: {method: ctot_auto_ode, label: a single time in each batch, set: model.mix_times=false}
smoke: {set: dataset.size=40}
