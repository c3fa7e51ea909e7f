title: Trajectories
order: 160
about: |
  Black lines are 60 simulated paths, or the true ones. Colour is the inferred time, or the
  snapshot for a method that infers none.
views: [gallery]
metrics: [wasserstein]
seeds: 1
figure_per_column: true
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  truth: {}
  ctot_ode: {}
  i_cfm: {}
  ot_cfm: {}
  ot_cfm_midpoint: {}
  trajectorynet: {}
  mfm: {}
  slingshot: {}
  ctot_sde: {}
  sf2m_i: {}
  sf2m_exact: {}
  enot: {}
