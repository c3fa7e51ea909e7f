title: Non-uniform observation times
order: 60
paper: Table 5
about: |
  On Spiral, observation times are concentrated around the middle of each interval, while the models
  assume that they are uniform. The paper does not give the width of each peak; we use a standard
  deviation of 0.2. For comparison, the last two rows give the model the true density p(t), or use
  data with uniform times.
metrics: [dtw, wasserstein_paper]
columns:
  Spiral: dataset=spiral_nonuniform
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 32.15±6.10 0.85±0.15}
  ot_cfm: {published: 51.64±0.03 1.17±0.00}
  ot_cfm_midpoint: {}
  i_cfm: {published: 51.21±0.11 1.14±0.01}
  ctot_auto_sde: {}
  ctot_sde: {published: 31.89±5.77 0.85±0.16}
  sf2m_exact: {published: 51.54±0.07 1.17±0.01}
  sf2m_i: {published: 50.77±0.21 1.14±0.01}
  known: {label: "CT-OT Flow (ODE), told p(t)", set: model=ctot_ode dataset.known_law=true}
  uniform: {label: "CT-OT Flow (ODE), uniform times", set: model=ctot_ode dataset=spiral}
claims:
  - text: Wrongly assuming uniform times costs much accuracy (W1 over 1.5 times that on data with uniform times).
    rows: [ctot_ode]
    above: {rows: [uniform], times: 1.5}
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods.
    rows: [ctot_ode]
    below: {rows: [i_cfm, ot_cfm]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods.
    rows: [ctot_sde]
    below: {rows: [sf2m_i, sf2m_exact]}
