title: Starting from the first snapshot
order: 80
paper: Table 8
about: |
  The models of the table `synthetic`, simulated from 500 points of the first snapshot. The last row
  starts from the true initial distribution, for comparison.
metrics: [dtw, wasserstein_paper]
measure: first_snapshot
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 20.75±0.33 1.46±0.04 16.44±1.87 1.79±0.35 7.60±0.64 0.33±0.01}
  i_cfm: {published: 49.25±0.17 1.02±0.00 19.31±0.16 0.59±0.00 20.82±0.15 0.49±0.00}
  ot_cfm: {published: 52.99±0.03 1.09±0.00 20.48±0.21 0.65±0.00 21.32±0.04 0.49±0.00}
  ot_cfm_midpoint: {}
  trajectorynet: {published: 53.19±0.21 1.09±0.01 20.24±0.42 0.62±0.02 23.45±2.27 0.54±0.06}
  mfm: {published: 53.02±0.34 1.09±0.01 20.86±0.43 0.65±0.01 10.86±0.55 0.35±0.01}
  slingshot: {published: 27.68±0.52 1.47±0.04 15.49±0.97 1.26±0.23 9.93±1.22 0.44±0.03}
  ctot_auto_sde: {}
  ctot_sde: {published: 21.52±0.33 1.46±0.04 16.64±1.94 1.79±0.34 8.48±0.57 0.34±0.01}
  sf2m_i: {published: 48.65±0.17 1.02±0.00 18.99±0.23 0.59±0.01 20.62±0.14 0.50±0.00}
  sf2m_exact: {published: 52.48±0.05 1.09±0.00 20.34±0.24 0.65±0.00 21.08±0.10 0.50±0.00}
  enot: {published: 50.08±0.09 1.09±0.00 18.76±0.18 0.64±0.01 18.81±0.13 0.50±0.00}
  true_start: {label: "CT-OT Flow (ODE), true start", set: model=ctot_ode, measure: true_start}
claims:
  - text: CT-OT Flow has a higher W1 from the first snapshot than from the true initial state.
    rows: [ctot_ode]
    above: {rows: [true_start]}
