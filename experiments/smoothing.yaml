title: The smoothed distribution by γ
order: 230
about: |
  The weight of each point at t = 0.5, in red.
views: [gallery]
panel: smoothed
measure: nothing
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  exact: {}
x: {key: model.gamma, label: γ, values: [0.0005, 0.005, 0.05, 0.5]}
