title: Starting from an estimated initial state
order: 90
paper: Table 9
about: |
  The models of the table `synthetic`, simulated from the 10% of the observed points with the
  earliest time labels. A method that infers no labels gets post-hoc labels from paths that start at
  the first snapshot, so no test point is used. The last two rows show the other two starting
  conditions for comparison.
metrics: [dtw, wasserstein_paper]
measure: estimated_start
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 8.24±0.88 0.39±0.07 11.79±1.12 0.65±0.21 6.77±0.96 0.23±0.03}
  i_cfm: {published: 54.05±0.87 1.19±0.03 20.41±0.38 0.56±0.01 21.26±0.20 0.51±0.00}
  ot_cfm: {published: 49.52±0.38 1.03±0.01 27.41±0.19 0.80±0.00 23.37±0.09 0.52±0.00}
  ot_cfm_midpoint: {}
  trajectorynet: {published: 48.11±1.65 1.06±0.04 43.47±3.75 1.14±0.08 51.19±5.83 1.10±0.09}
  mfm: {published: 49.21±1.00 1.03±0.02 28.19±0.56 0.74±0.03 12.21±1.23 0.31±0.01}
  slingshot: {published: 19.27±0.75 1.02±0.04 9.48±0.83 0.66±0.15 4.41±0.76 0.25±0.03}
  ctot_auto_sde: {}
  ctot_sde: {published: 10.00±0.79 0.42±0.06 12.11±1.10 0.67±0.20 7.89±0.88 0.25±0.03}
  sf2m_i: {published: 52.97±1.14 1.17±0.03 20.53±0.66 0.57±0.01 21.18±0.30 0.51±0.00}
  sf2m_exact: {published: 48.97±0.79 1.03±0.01 27.20±0.23 0.80±0.01 23.05±0.34 0.53±0.00}
  enot: {published: 50.50±0.74 1.13±0.02 24.47±0.45 0.74±0.01 20.82±0.61 0.51±0.01}
  true_start: {label: "CT-OT Flow (ODE), true start", set: model=ctot_ode, measure: true_start}
  snapshot: {label: "CT-OT Flow (ODE), first snapshot", set: model=ctot_ode, measure: first_snapshot}
claims:
  - text: CT-OT Flow has a lower W1 from the estimated initial state than from the first snapshot.
    rows: [ctot_ode]
    below: {rows: [snapshot]}
  - text: From the estimated initial state, the W1 of CT-OT Flow is under 1.5 times its W1 from the true initial state.
    rows: [ctot_ode]
    below: {rows: [true_start], times: 1.5}
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods on Spiral.
    rows: [ctot_ode]
    columns: [Spiral]
    below: {rows: [i_cfm, ot_cfm, trajectorynet, mfm, slingshot]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods on Spiral.
    rows: [ctot_sde]
    columns: [Spiral]
    below: {rows: [sf2m_i, sf2m_exact, enot]}
