title: Error and coverage of the times, on six real series
order: -3
about: |
  The runs of the table of order. The error is the mean absolute error of the times, as a share of that
  of the intervals' midpoints. Coverage is the share of true times within their 90% intervals.
measure: label_accuracy
metrics: [error_share, coverage]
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
  ctot_ode: {label: "The paper's Step 1", group: inferred, measure: labels}
  ceiling: {label: Trees on true times, measure: ceiling}
claims:
  - text: The error is under 0.75 of the midpoints'.
    metric: error_share
    rows: [ctot_auto_ode]
    columns: [Mean]
    below: {value: 0.75}
  - {text: The intervals cover over 80% in every run., rows: [ctot_auto_ode], every_run: true, above: {value: 0.8}}
smoke: {set: dataset.size=100}
