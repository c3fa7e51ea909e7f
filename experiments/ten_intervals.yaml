title: Error and intervals of the times, on ten more series
order: -6
about: |
  The runs of the table of order. The error is a share of that of the midpoints. Coverage is the share
  of true times within their 90% intervals. The interval score is a share of that of the central 90% of
  each snapshot, so above 1 an interval is worse than no model, and widening cannot win it.
measure: label_accuracy
metrics: [error_share, coverage, interval_score]
vary: dataset.seed
columns:
  berkeley: dataset=berkeley dataset.test_share=0
  gait: dataset=gait dataset.test_share=0
  digit: dataset=digit dataset.test_share=0
  vowels: dataset=vowels dataset.test_share=0
  erk: dataset=erk dataset.test_share=0
  hayashi: dataset=hayashi dataset.test_share=0
  treutlein: dataset=treutlein dataset.test_share=0
  chu: dataset=chu dataset.test_share=0
  scgem: dataset=scgem dataset.test_share=0
  windram: dataset=windram dataset.test_share=0
averages:
  Mean: [berkeley, gait, digit, vowels, erk, hayashi, treutlein, chu, scgem, windram]
rows:
  ctot_auto_ode: {label: ctot_auto, group: inferred, set: model.steps=1, budget: paper}  # its times need no training
  midpoints: {label: The snapshot alone, group: inferred, measure: midpoints, seeds: 3}
  ceiling:
    label: Trees on true times§
    measure: ceiling
    seeds: 3
    note: § A ceiling. Its intervals add the quantiles of its own errors in that snapshot.
claims:
  - {text: The error is under 1.1 on each series., metric: error_share, rows: [ctot_auto_ode], below: {value: 1.1}}
  - {text: The intervals cover over 75% on each., metric: coverage, rows: [ctot_auto_ode], above: {value: 0.75}}
  - {text: The interval score is under 1.2 on each., metric: interval_score, rows: [ctot_auto_ode], below: {value: 1.2}}
  - text: Its mean is under 0.92.
    metric: interval_score
    rows: [ctot_auto_ode]
    columns: [Mean]
    below: {value: 0.92}
smoke: {set: dataset.size=15}
