title: Single-cell RNA data
order: 30
paper: Table 3
about: |
  W1 compares the simulated cells with the held-out cells of each original time point. The paper
  uses a different embedding of the embryoid-body (EB) data, so its EB values are only roughly
  comparable.
metrics: [wasserstein_paper]
seeds: 10
columns:
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 0.64±0.04 0.94±0.11}
  i_cfm: {published: 0.71±0.00 1.00±0.01}
  ot_cfm: {published: 0.70±0.00 1.06±0.01}
  ot_cfm_midpoint: {}
  trajectorynet: {published: 0.68±0.04 1.11±0.04}
  mfm: {published: 0.69±0.01 1.03±0.05}
  slingshot: {published: 0.77±0.08 2.74±0.20}
  ctot_auto_sde: {}
  ctot_sde: {published: 0.63±0.04 0.92±0.12}
  sf2m_i: {published: 0.71±0.00 0.99±0.01}
  sf2m_exact: {published: 0.71±0.01 1.06±0.01}
  enot: {published: 0.70±0.01 1.02±0.02}
  oracle: {}
claims:
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods.
    rows: [ctot_ode]
    below: {rows: [i_cfm, ot_cfm, trajectorynet, mfm, slingshot]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods.
    rows: [ctot_sde]
    below: {rows: [sf2m_i, sf2m_exact, enot]}
