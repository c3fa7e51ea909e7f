title: Ablation of Steps 1 and 2
order: 20
paper: Table 2
about: |
  Step 1 of CT-OT Flow infers a time label for each point, and Step 2 smooths the labels with a
  kernel. Without Step 2, each training batch pairs the points of one label with the points of the
  next. Without both steps, the models are OT-CFM and [SF]²M-Exact.
seeds: 20
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_ode: {published: 9.63±1.25 0.31±0.05 10.80±0.93 0.43±0.11 6.81±1.28 0.23±0.05}
  ode_no_smoothing:
    label: without Step 2 (ODE)
    group: ODE
    set: model=ctot_ode_no_smoothing
    published: 12.48±2.92 0.35±0.07 16.06±2.95 0.81±0.25 9.24±2.22 0.48±0.11
  ot_cfm:
    label: without Steps 1 and 2 (ODE)
    published: 51.41±0.02 1.17±0.00 29.42±0.20 0.90±0.00 31.65±0.12 0.62±0.00
  ot_cfm_midpoint: {}
  ctot_sde: {published: 11.66±1.06 0.36±0.04 11.47±0.78 0.45±0.09 11.43±2.63 0.34±0.08}
  sde_no_smoothing:
    label: without Step 2 (SDE)
    group: SDE
    set: model=ctot_sde_no_smoothing
    published: 13.10±2.35 0.36±0.06 16.73±2.80 0.84±0.25 9.62±1.59 0.49±0.11
  sf2m_exact:
    label: without Steps 1 and 2 (SDE)
    published: 51.32±0.03 1.17±0.00 28.98±0.21 0.89±0.01 30.92±0.17 0.62±0.00
claims:
  - text: Omitting Step 2 raises the ODE's W1.
    rows: [ctot_ode]
    below: {rows: [ode_no_smoothing]}
  - text: Omitting Step 2 raises the SDE's W1.
    rows: [ctot_sde]
    below: {rows: [sde_no_smoothing]}
  - text: Omitting Step 1 as well raises the ODE's W1 further.
    rows: [ode_no_smoothing]
    below: {rows: [ot_cfm]}
  - text: Omitting Step 1 as well raises the SDE's W1 further.
    rows: [sde_no_smoothing]
    below: {rows: [sf2m_exact]}
