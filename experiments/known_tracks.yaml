title: Predicting the paths of real individuals, with 10% of the tracks known
order: -1
topic: Forecasts and side information
about: |
  The test is that of the table `individuals`, but the model is given the identities and true times
  of 10% of the training individuals. Each data seed gives another split and reveals a different
  10%.
measure: individual_paths
metrics: [path_error]
vary: dataset.seed
columns:
  berkeley: dataset=berkeley
  gait: dataset=gait
  digit: dataset=digit
  vowels: dataset=vowels
  erk: dataset=erk
averages:
  Mean: [berkeley, gait, digit, vowels, erk]
rows:
  tracks: {method: ctot_auto_ode, label: With identities and times, set: dataset.track_share=0.1}
  two: {method: ctot_auto_ode, label: With identities and times of only two, set: dataset.track_count=2}
  untimed:
    method: ctot_auto_ode
    label: With identities only
    set: dataset.track_share=0.1 dataset.tracks=untimed
    seeds: 3
  ctot_auto_ode: {label: With snapshots only}
  trees: {label: Trees on the known tracks, group: ODE, measure: trees_on_tracks, set: dataset.track_share=0.1}
claims:
  - {text: "With identities and times, the error averaged over the series is under 0.36.", rows: [tracks], columns: [Mean], below: {value: 0.36}}
  - {text: "On each series, giving identities and times lowers the error.", rows: [tracks], below: {rows: [ctot_auto_ode]}}
  - {text: "Two tracks never raise the error by more than 5%.", rows: [two], below: {rows: [ctot_auto_ode], times: 1.05}}
smoke: {set: dataset.size=15}
