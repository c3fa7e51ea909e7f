title: Types that double, rest and die
order: 0
about: |
  Three generated types mature side by side, and are pooled over four intervals. The rate error is the
  largest error of a type's mean rate, per interval. The last measure is the least share of a type that
  ends among its own. Each replicate is a new draw of the data.
metrics: [rate_error, kept]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  2-D: dataset=colonies
  30-D: dataset=colonies dataset.dimension=30
rows:
  growing_ode: {}
  ctot_auto_ode: {label: ctot_auto (ODE) without growth}
  uot_cfm: {}
  growing_sde: {}
claims:
  - {text: Each type's rate is within 0.1., metric: rate_error, rows: [growing_ode, growing_sde], every_run: true, below: {value: 0.1}}
  - {text: Over 95% of each type keep it., metric: kept, rows: [growing_ode, growing_sde], every_run: true, above: {value: 0.95}}
smoke: {set: dataset.size=100}
