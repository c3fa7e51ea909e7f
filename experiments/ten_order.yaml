title: Order within pooled intervals, on ten more series
order: -7
about: |
  Five series follow individuals (children, strides, pens, voices and cells), and five are harvests of
  cells or leaves. Points are pooled by their true time, which is then hidden. A score is the mean over
  intervals of Spearman's correlation with it. Each replicate takes the rows in another order, and for
  digit and erk it draws other individuals.
measure: label_accuracy
metrics: [within]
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
  ridge: {label: Ridge regression, group: inferred, measure: ridge, seeds: 3}
  sceptic:
    label: Sceptic 0.4.1†
    group: inferred
    measure: sceptic
    seeds: 3
    note: † Its own package's support vector machine.
  ctot_ode: {label: "The paper's Step 1", group: inferred, measure: labels, seeds: 3}
  ceiling:
    label: Trees on true times§
    measure: ceiling
    seeds: 3
    note: § A ceiling, which is trained on the true times of four fifths of the points and scored on the rest.
claims:
  - {text: The mean is over 0.60., rows: [ctot_auto_ode], columns: [Mean], above: {value: 0.6}}
  - text: It beats every rival on each series.
    rows: [ctot_auto_ode]
    above: {rows: [ridge, sceptic, ctot_ode]}
smoke: {set: dataset.size=15, skip: [sceptic]}
