title: Non-contiguous intervals
order: 300
about: |
  The middle third of the span is not observed; its points are grey. Five draws of the data.
views: [gallery, table]
panel: labels
measure: labels
metrics: [spearman]
digits: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral dataset.intervals=[[0,0.6667],[1.3333,2]]
  Y-shaped: dataset=y_shaped dataset.intervals=[[0,0.6667],[1.3333,2]]
  Arch: dataset=arch
rows:
  exact: {label: Step 1}
claims:
  - text: The gap does no harm on Y-shaped and Arch (Spearman over 0.97).
    columns: [Y-shaped, Arch]
    above: {value: 0.97}
  - text: It breaks the labels on Spiral (under 0.97).
    columns: [Spiral]
    below: {value: 0.97}
