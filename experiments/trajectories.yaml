title: Trajectories
order: 160
paper: Figures 5, 9 and 21
about: |
  The black lines are 60 simulated paths, or the true paths in the panel of true times. Points are
  coloured by inferred time, or by snapshot for a method that infers no times.
views: [gallery]
metrics: [wasserstein]
seeds: 1
across: 5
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
  ctot_auto_ode: {}
  ctot_ode: {}
  i_cfm: {}
  ot_cfm: {}
  ot_cfm_midpoint: {}
  trajectorynet: {}
  mfm: {}
  slingshot: {}
  ctot_auto_sde: {}
  ctot_sde: {}
  sf2m_i: {}
  sf2m_exact: {}
  enot: {}
