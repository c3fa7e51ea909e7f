title: Order within pooled intervals, with 10% of the times known
order: -1
about: |
  The ten series, with the true times of a random tenth of the points given to the model. Only the other
  points are scored. Each replicate reveals another tenth.
measure: label_accuracy
metrics: [coverage, within]
vary: dataset.seed
columns:
  berkeley: dataset=berkeley dataset.test_share=0 dataset.known_share=0.1
  gait: dataset=gait dataset.test_share=0 dataset.known_share=0.1
  digit: dataset=digit dataset.test_share=0 dataset.known_share=0.1
  vowels: dataset=vowels dataset.test_share=0 dataset.known_share=0.1
  erk: dataset=erk dataset.test_share=0 dataset.known_share=0.1
  hayashi: dataset=hayashi dataset.test_share=0 dataset.known_share=0.1
  treutlein: dataset=treutlein dataset.test_share=0 dataset.known_share=0.1
  chu: dataset=chu dataset.test_share=0 dataset.known_share=0.1
  scgem: dataset=scgem dataset.test_share=0 dataset.known_share=0.1
  windram: dataset=windram dataset.test_share=0 dataset.known_share=0.1
averages:
  Mean: [berkeley, gait, digit, vowels, erk, hayashi, treutlein, chu, scgem, windram]
rows:
  ctot_auto_ode: {label: ctot_auto, group: taught, set: model.steps=1, budget: paper}  # its times need no training
  trees: {label: Trees on the known times, group: taught, measure: trees_on_known}
claims:
  - {text: The mean is over 0.68., rows: [ctot_auto_ode], columns: [Mean], above: {value: 0.68}}
  - text: The 90% intervals cover at least 85% on each series.
    metric: coverage
    rows: [ctot_auto_ode]
    above: {value: 0.85}
smoke: {set: dataset.size=40}
