title: ctot_auto on the paper's six datasets
order: 1
topic: Our model, ctot_auto
about: |
  This table is not in the paper. One config serves every dataset, and each of five data seeds
  generates or splits the data anew. The model was developed on these datasets and seeds. The
  panels show the first seed.
views: [table, gallery]
metrics: [wasserstein]
digits: 3
vary: dataset.seed
across: 7
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  ctot_auto_ode: {}
  ctot_ode: {}
  ot_cfm: {}
  ot_cfm_midpoint: {}
  gaussian_ot: {}
  ctot_auto_sde: {}
  oracle: {}
claims:
  - text: The W1 of ctot_auto (ODE) is below our targets, which are lower than the published errors.
    rows: [ctot_auto_ode]
    below: {values: &targets [0.16, 0.16, 0.11, 0.62, 0.55, 0.27]}
  - text: The W1 of ctot_auto (SDE) is at most 15% above those targets.
    rows: [ctot_auto_sde]
    below: {values: *targets, times: 1.15}
  - text: The W1 of ctot_auto (ODE) is at most 10% above that of the better OT-CFM variant.
    rows: [ctot_auto_ode]
    below: {rows: [ot_cfm, ot_cfm_midpoint], times: 1.1}
