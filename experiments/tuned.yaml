title: Default and tuned settings on the paper's six datasets
order: 52
about: |
  This table is not in the paper. Each tuned method had eight trials on each dataset. Because of
  their cost, there is one run in each cell, on data seed 0. Another data seed can change a W1 by
  more than tuning does, as the tables [across data seeds](data_seeds.md) and
  [across splits](real_seeds.md) show.
seeds: 1
metrics: [wasserstein]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  ctot_ode: {group: default}
  ot_cfm: {group: default}
  ot_cfm_midpoint: {group: default}
  gaussian_ot: {group: default}
  ctot_ode_tuned: {method: ctot_ode, group: tuned, set: tune=8}
  ot_cfm_tuned: {method: ot_cfm, group: tuned, set: tune=8}
  midpoint_tuned: {method: ot_cfm_midpoint, group: tuned, set: tune=8}
  gaussian_tuned: {method: gaussian_ot, group: tuned, set: tune=8}
smoke: {set: tune=2}
claims:
  - text: After equal tuning, CT-OT Flow has a lower W1 than OT-CFM.
    rows: [ctot_ode_tuned]
    below: {rows: [ot_cfm_tuned]}
  - text: Tuning does not raise the W1 of CT-OT Flow by more than 5%.
    rows: [ctot_ode_tuned]
    below: {rows: [ctot_ode], times: 1.05}
