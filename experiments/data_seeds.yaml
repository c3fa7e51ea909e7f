title: Synthetic datasets across data seeds
order: 50
about: |
  This table is not in the paper, which varies only the network's seed. Here each of ten data seeds
  generates a new dataset, on which one network is trained with seed 0. TrajectoryNet and ENOT are
  left out because of their cost.
seeds: 10
vary: dataset.seed
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: – 0.31±0.05 – 0.43±0.11 – 0.23±0.05}
  i_cfm: {published: – 1.12±0.01 – 0.61±0.01 – 0.58±0.01}
  ot_cfm: {published: – 1.17±0.00 – 0.90±0.00 – 0.62±0.00}
  ot_cfm_midpoint: {}
  mfm: {published: – 1.18±0.03 – 0.84±0.04 – 0.31±0.02}
  slingshot: {published: – 0.93±0.07 – 1.13±0.43 – 0.17±0.01}
  ctot_auto_sde: {}
  ctot_sde: {published: – 0.36±0.04 – 0.47±0.11 – 0.25±0.04}
  sf2m_i: {published: – 1.12±0.01 – 0.60±0.01 – 0.59±0.01}
  sf2m_exact: {published: – 1.17±0.00 – 0.89±0.01 – 0.62±0.00}
claims:
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods, averaged over data seeds.
    rows: [ctot_ode]
    below: {rows: [i_cfm, ot_cfm, mfm, slingshot]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods, averaged over data seeds.
    rows: [ctot_sde]
    below: {rows: [sf2m_i, sf2m_exact]}
  - text: On Arch, the W1 of CT-OT Flow (ODE) averages 0.35 or less.
    rows: [ctot_ode]
    columns: [Arch]
    below: {value: 0.35}
