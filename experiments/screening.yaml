title: Screening
order: 250
about: |
  Each solve keeps the c·N/K points that are nearest to the other side. Five draws of the data.
views: [curves]
measure: labels
metrics: [spearman]
digits: 3
vary: dataset.seed
columns:
  Spiral: dataset=spiral
rows:
  screening: {set: solver=screening}
x: {key: solver.c, label: c, values: [1, 2, 3, 5, 10, 20, 50, 100]}
smoke: {x: [1, 10]}
claims:
  - text: c = 10 gives a Spearman correlation over 0.99.
    x: [10]
    above: {value: 0.99}
  - text: It changes the labels' accuracy little (by under 0.005).
    x: [10]
    above: {x: [100], times: 0.995}
