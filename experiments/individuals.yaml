title: The paths of real individuals
order: -9
about: |
  A model is fitted to the pooled points of 70% of the individuals, without their names. Each of the
  others is carried from its first true place and time. The error is the mean distance to its later
  true places, as a share of that of standing still. Each replicate draws another split.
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
  ctot_auto_ode: {}
  ctot_ode: {seeds: 3}
  ot_cfm_midpoint: {seeds: 3}
  gaussian_ot: {}
  trees:
    label: Trees on true tracks§
    measure: trees_on_tracks
    note: § A ceiling, which is trained on the tracks of all who were fitted.
claims:
  - {text: The mean is under 0.46., rows: [ctot_auto_ode], columns: [Mean], below: {value: 0.46}}
  - text: On no series is it 10% worse than OT-CFM at midpoints.
    rows: [ctot_auto_ode]
    below: {rows: [ot_cfm_midpoint], times: 1.1}
smoke: {set: dataset.size=15}
