title: Growth switched on where none is known
order: 0
about: |
  The paper's six datasets, over three draws or splits. Where no growth is found, the paths are those of
  the plain fit.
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
  - {text: Growth costs at most 15%., rows: [growing_ode], below: {rows: [ctot_auto_ode], times: 1.15}}
