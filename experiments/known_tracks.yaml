title: The paths of real individuals, with the tracks of 10% of them
order: -1
about: |
  As in the table of individuals' paths, but a tenth of the fitted individuals keep their names and true
  times. Each replicate draws another split, and another tenth.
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
  tracks: {method: ctot_auto_ode, label: With the tracks, set: dataset.track_share=0.1}
  untimed:
    method: ctot_auto_ode
    label: With their names and no times
    set: dataset.track_share=0.1 dataset.tracks=untimed
    seeds: 3
  ctot_auto_ode: {label: With nothing}
  trees: {label: Trees on those tracks, group: ODE, measure: trees_on_tracks, set: dataset.track_share=0.1}
claims:
  - {text: The mean is under 0.36., rows: [tracks], columns: [Mean], below: {value: 0.36}}
  - {text: Tracks help on each series., rows: [tracks], below: {rows: [ctot_auto_ode]}}
smoke: {set: dataset.size=15}
