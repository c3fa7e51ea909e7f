title: Non-contiguous intervals
order: 300
paper: Figure 18
about: |
  The middle third of the time span is not observed, and its points are drawn in grey. On Arch, a
  few observed points lie in it. The table gives the correlation of the labels of Step 1 with the
  true times, over five data seeds.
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
  - text: On Y-shaped and Arch, the labels stay accurate despite the gap (Spearman over 0.97).
    columns: [Y-shaped, Arch]
    above: {value: 0.97}
  - text: On Spiral, the gap makes the labels inaccurate (Spearman under 0.97).
    columns: [Spiral]
    below: {value: 0.97}
