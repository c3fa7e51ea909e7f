title: The error of individuals' paths against the share that is tracked
order: -1
about: |
  All else is as in the table with the tracks of 10%.
views: [curves]
measure: individual_paths
metrics: [path_error]
seeds: 3
vary: dataset.seed
columns:
  digit: dataset=digit
  erk: dataset=erk
rows:
  ctot_auto_ode: {}
  trees: {label: Trees on those tracks, measure: trees_on_tracks, x: [0.03, 0.1, 0.3]}
x: {key: dataset.track_share, label: share of individuals tracked, values: [0, 0.03, 0.1, 0.3], log: false}
smoke: {set: dataset.size=15, x: [0.3]}
