title: Losses of the cut-down baselines
order: 320
about: |
  This figure is ours. It shows whether the losses level off at `budget=cpu`. ENOT's is the value
  of its game, which rises to the cost of the transport.
views: [gallery]
panel: losses
measure: nothing
across: 4
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
  Bifurcation: dataset=bifurcation
  EB: dataset=eb
  EB in 32-D: dataset=eb_phate
rows:
  trajectorynet: {}
  enot: {}
