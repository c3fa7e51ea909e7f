title: Typhoon tracks
order: 40
paper: Table 4
about: |
  The errors on held-out typhoon tracks. The paper's filter keeps 528 tracks of the archive. The
  published W1 stands beside ours at [the paper's times](../../docs/datasets.md#further-distances), as
  we infer them from the baselines' rows. At the paper's settings, CT-OT Flow does not reproduce.
  The tuned rows each had eight trials.
metrics: [dtw, wasserstein, wasserstein_paper]
seeds: 10
columns:
  Typhoon: dataset=typhoon
rows:
  ctot_auto_ode: {}
  ctot_ode: {published: 16.59±0.25 – 0.35±0.05}
  ot_cfm: {published: 17.16±0.07 – 0.48±0.01}
  ot_cfm_midpoint: {}
  ctot_auto_sde: {}
  ctot_sde: {published: 16.48±0.28 – 0.36±0.05}
  sf2m_exact: {published: 17.10±0.07 – 0.49±0.01}
  ctot_ode_tuned: {method: ctot_ode, label: "CT-OT Flow (ODE), tuned", group: tuned, set: tune=8}
  ot_cfm_tuned: {method: ot_cfm, label: "OT-CFM, tuned", group: tuned, set: tune=8}
  midpoint_tuned: {method: ot_cfm_midpoint, label: "OT-CFM at midpoints, tuned", group: tuned, set: tune=8}
  oracle: {}
claims:
  - text: CT-OT Flow (ODE) has a lower W1 than the paper's other ODE methods.
    rows: [ctot_ode]
    below: {rows: [ot_cfm]}
  - text: CT-OT Flow (SDE) has a lower W1 than the paper's other SDE methods.
    rows: [ctot_sde]
    below: {rows: [sf2m_exact]}
  - text: CT-OT Flow (ODE) has a lower DTW than the paper's other ODE methods.
    rows: [ctot_ode]
    metric: dtw
    below: {rows: [ot_cfm]}
  - text: CT-OT Flow (SDE) has a lower DTW than the paper's other SDE methods.
    rows: [ctot_sde]
    metric: dtw
    below: {rows: [sf2m_exact]}
