title: Whole rollouts on six series
order: -10
topic: Real series with known truth
about: |
  Up to 300 points of the first snapshot are pushed from their true times to the true times of
  points in each later snapshot. The rollout error is their W1 to half of that snapshot, divided by
  the W1 between its two halves, so 1 is the sampling floor. An end is in the data if it lies as near
  to the last snapshot as 95% of that snapshot's own points do. The share error is the largest error
  in a cell type's share of the ends, and only the two simulations have types.

  The points are training points, but the model never sees their true times. All six series were
  used in development.
measure: rollouts
metrics: [rollout, ends_in_data, share_error]
vary: dataset.seed
columns:
  trifurcation: dataset=trifurcation dataset.test_share=0
  hsc: dataset=hsc dataset.test_share=0
  gait: dataset=gait dataset.test_share=0
  digit: dataset=digit dataset.test_share=0
  hayashi: dataset=hayashi dataset.test_share=0
  chu: dataset=chu dataset.test_share=0
rows:
  ctot_auto_ode: {}
  unrefined: {method: ctot_auto_ode, label: ctot_auto (ODE) without refinement, set: "model.without=[refinement]", seeds: 3}
  ot_cfm_midpoint: {seeds: 3}
claims:
  - text: On four of the six series, the rollout error of ctot_auto is under 1.3.
    metric: rollout
    rows: [ctot_auto_ode]
    columns: [trifurcation, hsc, gait, hayashi]
    below: {value: 1.3}
  - text: On the other two, it is also under 1.3.
    metric: rollout
    rows: [ctot_auto_ode]
    columns: [digit, chu]
    below: {value: 1.3}
  - text: On the two simulated forks, over 85% of the paths end in the data.
    metric: ends_in_data
    rows: [ctot_auto_ode]
    columns: [trifurcation, hsc]
    above: {value: 0.85}
  - text: On those forks, each type's share of the ends is within 0.08 of its true share.
    metric: share_error
    rows: [ctot_auto_ode]
    columns: [trifurcation, hsc]
    below: {value: 0.08}
smoke: {set: dataset.size=15}
