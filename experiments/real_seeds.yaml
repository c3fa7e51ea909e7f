title: The paper's real datasets across splits
order: 51
about: |
  This table is not in the paper, which varies only the network's seed. Here each data seed splits
  the data anew into training and test points, and one network is trained with seed 0. CT-OT Flow
  (ODE) has ten splits, because it varies most. Slingshot, TrajectoryNet and ENOT are left out.
seeds: 10
vary: dataset.seed
metrics: [wasserstein_paper]
columns:
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  ctot_ode: {published: 0.64±0.04 0.94±0.11 0.35±0.05}
  i_cfm: {seeds: 3, published: 0.71±0.00 1.00±0.01 –}
  ot_cfm: {seeds: 3, published: 0.70±0.00 1.06±0.01 0.48±0.01}
  mfm: {seeds: 3, published: 0.69±0.01 1.03±0.05 –}
  ctot_sde: {seeds: 3, published: 0.63±0.04 0.92±0.12 0.36±0.05}
  sf2m_i: {seeds: 3, published: 0.71±0.00 0.99±0.01 –}
  sf2m_exact: {seeds: 3, published: 0.71±0.01 1.06±0.01 0.49±0.01}
claims:
  - text: CT-OT Flow (ODE) has a lower W1 than I-CFM, OT-CFM and MFM, averaged over splits.
    rows: [ctot_ode]
    below: {rows: [i_cfm, ot_cfm, mfm]}
