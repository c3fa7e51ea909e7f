title: More snapshots
order: 110
paper: Table 11
about: |
  Spiral, with its time span divided into equal intervals of 1,000 points each. The standard
  deviation of the timestamp noise stays at 0.1. The paper divides the same dataset, which we read as
  keeping the time span at [0, 2], so that γ and δt do not shrink with the intervals. The rows with
  that span set `model.time_unit=1`. By default, our CT-OT Flow measures both in interval lengths.
metrics: [dtw, wasserstein_paper]
columns:
  4 snapshots: dataset=spiral_4
  8 snapshots: dataset=spiral_8
  16 snapshots: dataset=spiral_16
rows:
  ctot_auto_ode: {}
  ctot_ode: {}
  ode_span:
    method: ctot_ode
    label: CT-OT Flow (ODE), span [0, 2]
    set: model.time_unit=1
    published: 9.79±0.90 0.30±0.04 12.00±1.19 0.35±0.03 10.36±1.02 0.32±0.05
  i_cfm: {published: 38.71±3.27 1.02±0.08 33.30±3.14 1.01±0.08 19.51±3.437 0.49±0.09}
  ot_cfm: {published: 41.96±1.50 1.10±0.05 31.36±2.54 0.87±0.06 17.67±3.13 0.44±0.09}
  ot_cfm_midpoint: {}
  ctot_auto_sde: {}
  ctot_sde: {}
  sde_span:
    method: ctot_sde
    label: CT-OT Flow (SDE), span [0, 2]
    set: model.time_unit=1
    published: 11.41±0.89 0.35±0.03 12.93±1.26 0.38±0.03 12.51±1.37 0.37±0.05
  sf2m_i: {published: 39.45±3.01 1.03±0.08 30.45±2.05 1.04±0.10 22.01±1.68 0.68±0.06}
  sf2m_exact: {published: 41.97±1.41 1.13±0.05 28.31±1.58 0.87±0.06 20.05±1.40 0.60±0.07}
claims:
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods.
    rows: [ode_span]
    below: {rows: [i_cfm, ot_cfm]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods.
    rows: [sde_span]
    below: {rows: [sf2m_i, sf2m_exact]}
