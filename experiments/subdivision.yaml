title: K = 50, 100 and 150
order: 100
paper: Table 10
about: |
  CT-OT Flow with the default subdivision factor of Step 1, K = 100, and with a smaller and a larger
  one.
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ode_50:
    method: ctot_ode
    label: CT-OT Flow (ODE), K = 50
    set: model.k=50
    published: 36.39±1.21 1.25±0.09 12.11±1.78 0.64±0.26 10.43±2.57 0.33±0.06
  ode_100:
    method: ctot_ode
    label: CT-OT Flow (ODE), K = 100
    set: model.k=100
    published: 9.63±1.25 0.31±0.05 10.80±0.93 0.43±0.11 6.81±1.28 0.23±0.05
  ode_150:
    method: ctot_ode
    label: CT-OT Flow (ODE), K = 150
    set: model.k=150
    published: 9.08±0.82 0.30±0.03 12.89±1.76 0.69±0.22 8.16±1.59 0.26±0.05
  sde_50:
    method: ctot_sde
    label: CT-OT Flow (SDE), K = 50
    set: model.k=50
    published: 36.05±1.09 1.25±0.09 12.81±1.77 0.67±0.25 11.49±2.39 0.35±0.06
  sde_100:
    method: ctot_sde
    label: CT-OT Flow (SDE), K = 100
    set: model.k=100
    published: 11.52±1.12 0.36±0.04 11.51±1.04 0.47±0.11 7.94±1.07 0.25±0.04
  sde_150:
    method: ctot_sde
    label: CT-OT Flow (SDE), K = 150
    set: model.k=150
    published: 10.63±0.80 0.34±0.03 13.86±1.83 0.75±0.21 8.99±1.36 0.27±0.04
claims:
  - text: K = 100 gives the ODE a lower W1 than K = 50.
    rows: [ode_100]
    below: {rows: [ode_50]}
  - text: On Y-shaped and Arch, K = 100 also gives the ODE a lower W1 than K = 150.
    rows: [ode_100]
    columns: [Y-shaped, Arch]
    below: {rows: [ode_150]}
