title: EB in 2 to 32 dimensions
order: 130
paper: Table 13
about: |
  We compute a PHATE embedding of the 2,750 embryoid-body (EB) cells that are published with their
  100 principal components, and z-score each coordinate. The paper embeds all cells, so its values
  are only roughly comparable. γ sets the width of the smoothing kernel of Step 2.
metrics: [wasserstein_paper]
columns:
  d = 2: dataset=eb_phate dataset.dimension=2
  d = 4: dataset=eb_phate dataset.dimension=4
  d = 8: dataset=eb_phate dataset.dimension=8
  d = 16: dataset=eb_phate dataset.dimension=16
  d = 32: dataset=eb_phate dataset.dimension=32
rows:
  ctot_auto_ode: {}
  ode_narrow:
    method: ctot_ode
    label: CT-OT Flow (ODE), γ = 0.005
    set: model.gamma=0.005
    published: 0.94±0.11 1.13±0.06 2.19±0.13 6.41±0.88 5.80±0.46
  ode_medium:
    method: ctot_ode
    label: CT-OT Flow (ODE), γ = 0.05
    set: model.gamma=0.05
    published: 0.98±0.09 1.07±0.06 1.76±0.08 4.21±0.14 4.79±0.33
  ode_wide:
    method: ctot_ode
    label: CT-OT Flow (ODE), γ = 0.5
    set: model.gamma=0.5
    published: 0.81±0.05 1.16±0.03 1.81±0.04 2.75±0.04 4.34±0.04
  i_cfm: {published: 1.00±0.01 1.32±0.01 2.01±0.01 2.86±0.01 4.36±0.01}
  ot_cfm: {published: 1.06±0.01 1.37±0.01 2.01±0.01 2.87±0.01 4.32±0.01}
  ot_cfm_midpoint: {}
  trajectorynet: {published: 1.10±0.04 2.04±0.59 3.07±0.16 4.16±0.29 5.41±0.27}
  mfm: {published: 1.04±0.04 1.34±0.03 1.93±0.03 2.80±0.03 4.22±0.02}
  slingshot: {published: 2.74±0.20 1.90±0.08 3.53±0.24 20.89±3.34 9.61±1.58}
  sde_narrow:
    method: ctot_sde
    label: CT-OT Flow (SDE), γ = 0.005
    set: model.gamma=0.005
    published: 0.92±0.12 1.11±0.07 2.19±0.14 6.39±0.85 5.79±0.46
  sde_medium:
    method: ctot_sde
    label: CT-OT Flow (SDE), γ = 0.05
    set: model.gamma=0.05
    published: 0.97±0.09 1.04±0.06 1.76±0.08 4.25±0.16 4.79±0.32
  sde_wide:
    method: ctot_sde
    label: CT-OT Flow (SDE), γ = 0.5
    set: model.gamma=0.5
    published: 0.80±0.05 1.14±0.03 1.79±0.04 2.72±0.04 4.33±0.04
  sf2m_i: {published: 0.99±0.01 1.30±0.01 2.00±0.01 2.84±0.01 4.34±0.01}
  sf2m_exact: {published: 1.05±0.01 1.36±0.01 2.00±0.01 2.86±0.01 4.32±0.01}
  enot: {published: 1.03±0.02 1.33±0.01 1.99±0.08 2.90±0.08 4.53±0.25}
smoke: {set: dataset.dimension=4}
claims:
  - text: In 8 or more dimensions, γ = 0.5 gives a lower W1 than γ = 0.005.
    rows: [ode_wide]
    columns: [d = 8, d = 16, d = 32]
    below: {rows: [ode_narrow]}
  - text: With γ = 0.5, CT-OT Flow is robust in every dimension (W1 under 1.1 times that of I-CFM and OT-CFM).
    rows: [ode_wide]
    below: {rows: [i_cfm, ot_cfm], times: 1.1}
