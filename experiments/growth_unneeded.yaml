title: Modelling growth on datasets with no known growth
order: 0
topic: Growth
about: |
  The paper's six datasets, over three data seeds. Where the model detects no growth, its paths are
  the same as in a fit without growth.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  Typhoon: dataset=typhoon
rows:
  growing_ode: {}
  ctot_auto_ode: {label: ctot_auto (ODE) without growth}
claims:
  - {text: Modelling growth raises W1 by at most 15%., rows: [growing_ode], below: {rows: [ctot_auto_ode], times: 1.15}}
