title: Predicting real individuals, with intervals
order: -8
topic: Real series with known truth
about: |
  The test is that of the table [`individuals`](individuals.md), but with `Flow.predict`. The error
  is that of the predicted mean, and the coverage is that of each feature's 90% interval. The energy
  score is a proper score of the samples. It and the error are relative to the persistence baseline,
  which stays at the first position. A model with tracks is given the identities and true times of
  some training individuals. All six series were used in development.
measure: individual_predictions
metrics: [path_error, coverage, energy_score]
vary: dataset.seed
columns:
  berkeley: dataset=berkeley
  gait: dataset=gait
  digit: dataset=digit
  vowels: dataset=vowels
  erk: dataset=erk
  nfkb: dataset=nfkb
averages:
  Mean: [berkeley, gait, digit, vowels, erk, nfkb]
rows:
  ctot_auto_ode: {label: With snapshots only}
  two: {method: ctot_auto_ode, label: With two tracks, set: dataset.track_count=2}
  tracks: {method: ctot_auto_ode, label: With 10% of the tracks, set: dataset.track_share=0.1}
claims:
  - {text: "The error, averaged over the series, is under 0.45.", metric: path_error, rows: [ctot_auto_ode], columns: [Mean], below: {value: 0.45}}
  - {text: The coverage is over 0.78 on each series., metric: coverage, rows: [ctot_auto_ode], above: {value: 0.78}}
  - {text: The coverage is under 0.97 on each series., metric: coverage, rows: [ctot_auto_ode], below: {value: 0.97}}
  - {text: Tracks never raise the error by more than 5%., metric: path_error, rows: [two, tracks], below: {rows: [ctot_auto_ode], times: 1.05}}
smoke: {set: dataset.size=15}
