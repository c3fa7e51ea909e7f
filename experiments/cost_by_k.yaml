title: Time and memory against K
order: 290
about: |
  Step 1 at N = 5,000, measured as for the figure against N.
views: [curves]
measure: cost
metrics: [megabytes, seconds]
vary: dataset.seed
columns:
  Spiral: dataset=spiral dataset.size=5000
rows:
  exact: {set: solver=exact}
  network_simplex: {set: solver=network_simplex}
  sinkhorn: {set: solver=sinkhorn}
  screening: {set: solver=screening}
  minibatch: {set: solver=minibatch}
x: {key: model.k, label: K, values: [10, 100, 1000]}
smoke: {set: dataset.size=40, x: [10]}
claims:
  - text: K has a minor effect on the network simplex's time (under 3 times that at K = 100).
    rows: [network_simplex]
    x: [10, 1000]
    below: {x: [100], times: 3}
  - text: Its memory stays about the same (under 1.25 times).
    metric: megabytes
    rows: [network_simplex]
    x: [10, 1000]
    below: {x: [100], times: 1.25}
