title: Order within pooled intervals, on six real series
order: -4
about: |
  Cells are pooled by their true time, which is then hidden. A score is the mean over intervals of
  Spearman's correlation with it. All six series were used in developing `ctot_auto`. The worm's
  times were estimated from expression by its authors, and in the others harvests are confounded with
  batches. We know of no published values for this test.
measure: label_accuracy
metrics: [within]
seeds: 3
vary: dataset.seed
columns:
  worm: dataset=worm dataset.test_share=0
  semrau: dataset=semrau dataset.test_share=0
  guo: dataset=guo dataset.test_share=0
  eb5: dataset=eb5 dataset.test_share=0
  eb50: dataset=eb50 dataset.test_share=0
  emt: dataset=emt dataset.test_share=0
averages:
  Mean: [worm, semrau, guo, eb5, eb50, emt]
rows:
  ctot_auto_ode: {label: ctot_auto, group: inferred, set: model.steps=1, budget: paper}  # its times need no training
  ridge: {label: Ridge regression, group: inferred, measure: ridge}
  sceptic:
    label: Sceptic 0.4.1†
    group: inferred
    measure: sceptic
    set: dataset.size=900
    note: † Its own package's support vector machine, on at most 900 cells of a snapshot.
  classifier: {label: Classifier, group: inferred, set: model=classifier, measure: labels}
  ctot_ode: {label: "The paper's Step 1", group: inferred, measure: labels}
  midpoints: {label: Midpoints, group: inferred, measure: midpoints}
  ceiling:
    label: Trees on true times§
    measure: ceiling
    note: § A ceiling, which is trained on the true times of four fifths of the cells and scored on the rest.
claims:
  - {text: The mean is over 0.65., rows: [ctot_auto_ode], columns: [Mean], above: {value: 0.65}}
  - text: It beats every rival on each series.
    rows: [ctot_auto_ode]
    above: {rows: [ridge, sceptic, classifier, ctot_ode]}
smoke: {set: dataset.size=100, skip: [sceptic]}
