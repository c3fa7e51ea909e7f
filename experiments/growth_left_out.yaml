title: A left-out snapshot of a population that grows
order: 0
about: |
  An inner harvest is left out, with its mass. All the cells of time 0 are carried to its time, and W1 is
  between the weighted paths and its cells.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  gene 1: dataset=gene dataset.leave_out=1
  gene 2: dataset=gene dataset.leave_out=2
  gene 3: dataset=gene dataset.leave_out=3
  mouse: dataset=mouse dataset.leave_out=1
averages:
  gene: [gene 1, gene 2, gene 3]
rows:
  growing_ode: {}
  ctot_auto_ode: {label: ctot_auto (ODE) without growth}
  uot_cfm: {}
  var_ruot: {label: Var-RUOT, measure: nothing, published: 0.088 0.104 0.094 0.270 0.095}
claims:
  - text: W1 is under 0.09 on gene, and under 0.27 on mouse.
    rows: [growing_ode]
    columns: [gene, mouse]
    below: {values: [0.09, 0.27]}
smoke: {set: dataset.size=100}
