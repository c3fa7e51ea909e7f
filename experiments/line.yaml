title: Non-uniform times in one dimension
order: 240
about: |
  The true motion is x = t, at speed 1 (dashed). Times are uniform, or have the density 5·abs(t −
  1) + 1. In the last line, the model is told that density.
views: [gallery, table]
metrics: [wasserstein]
digits: 3
across: 3
columns:
  Uniform: dataset=line dataset.slope=0
  Non-uniform: dataset=line
  With the prior: dataset=line dataset.known_law=true
rows:
  points: {panel: histogram, measure: nothing}
  labels: {panel: label_error, measure: nothing}
  ctot_ode: {panel: speed, group: ""}
claims:
  - text: Non-uniform times bias the dynamics.
    columns: [Non-uniform]
    above: {columns: [Uniform]}
  - text: Knowing p(t) improves them.
    columns: [With the prior]
    below: {columns: [Non-uniform]}
