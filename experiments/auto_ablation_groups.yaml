title: A rare type, with and without lasting groups
order: 8
about: |
  This table is ours, over three draws. Three types mature side by side, and the rarest is 0.5% of the cells.
  The measure is the least share of a type that ends among its own.
metrics: [kept]
seeds: 3
vary: dataset.seed
columns:
  10-D: dataset=colonies dataset.rates=[0,0,0] dataset.shares=[0.005,0.3,0.695] dataset.dimension=10
rows:
  ctot_auto_ode: {}
  groups: {method: ctot_auto_ode, label: no lasting groups, set: "model.without=[groups]"}
smoke: {set: dataset.size=100}
