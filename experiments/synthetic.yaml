title: Synthetic datasets
order: 10
paper: Table 1
about: |
  The errors of paths simulated from the true initial distribution. The data seed is 0, and the
  network's seed varies.
seeds: 20
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 9.63±1.25 0.31±0.05 10.80±0.93 0.43±0.11 6.81±1.28 0.23±0.05}
  i_cfm: {published: 50.60±0.20 1.12±0.01 21.54±0.35 0.61±0.01 29.36±0.33 0.58±0.01}
  ot_cfm: {published: 51.41±0.02 1.17±0.00 29.42±0.20 0.90±0.00 31.65±0.12 0.62±0.00}
  ot_cfm_midpoint: {}
  trajectorynet: {published: 51.60±0.15 1.19±0.03 22.41±5.00 0.89±0.10 33.54±2.93 0.67±0.08}
  mfm: {published: 51.54±0.20 1.18±0.03 30.12±0.65 0.84±0.04 13.87±1.60 0.31±0.02}
  slingshot: {published: 35.15±1.85 0.93±0.07 17.85±4.28 1.13±0.43 3.85±0.90 0.17±0.01}
  ctot_auto_sde: {}
  ctot_sde: {published: 11.52±1.12 0.36±0.04 11.51±1.04 0.47±0.11 7.94±1.07 0.25±0.04}
  sf2m_i: {published: 50.04±0.22 1.12±0.01 21.20±0.32 0.60±0.01 28.62±0.32 0.59±0.01}
  sf2m_exact: {published: 51.32±0.03 1.17±0.00 28.98±0.21 0.89±0.01 30.92±0.17 0.62±0.00}
  enot: {published: 49.60±0.08 1.15±0.00 26.04±0.29 0.82±0.01 24.49±0.20 0.57±0.00}
  oracle: {seeds: 5}
claims:
  - text: On Spiral and Y-shaped, CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods.
    rows: [ctot_ode]
    columns: [Spiral, Y-shaped]
    below: {rows: [i_cfm, ot_cfm, trajectorynet, mfm, slingshot]}
  - text: On Spiral and Y-shaped, CT-OT Flow (ODE) also has a lower DTW than the paper's other ODE methods.
    metric: dtw
    rows: [ctot_ode]
    columns: [Spiral, Y-shaped]
    below: {rows: [i_cfm, ot_cfm, trajectorynet, mfm, slingshot]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods.
    rows: [ctot_sde]
    below: {rows: [sf2m_i, sf2m_exact, enot]}
  - text: On Arch, CT-OT Flow is comparable to MFM (W1 at most a quarter higher).
    rows: [ctot_ode]
    columns: [Arch]
    below: {rows: [mfm], times: 1.25}
  - text: MFM follows the curve of Arch (W1 under 0.7 times that of OT-CFM).
    rows: [mfm]
    columns: [Arch]
    below: {rows: [ot_cfm], times: 0.7}
  - text: On Arch, replacing Step 1 with Slingshot lowers W1.
    rows: [slingshot]
    columns: [Arch]
    below: {rows: [ctot_ode]}
  - text: On Spiral, replacing Step 1 with Slingshot is much worse (W1 over 1.5 times as high).
    rows: [slingshot]
    columns: [Spiral]
    above: {rows: [ctot_ode], times: 1.5}
