title: Doses with missing samples
order: -5
topic: Real series with known truth
about: |
  A sample is the cells of one dose at one time, and each data seed hides a random third of the
  samples. In the first two columns, the hidden samples of the inner doses are predicted. In the
  others, a whole dose is left out too, and predicted at every time. The score is the mean W1. The
  baselines use the nearest doses that were sampled at that time. In nfkb the same cells were
  imaged at every time, which makes its first column easier than separate samples would. Both
  datasets were used in development.
metrics: [wasserstein]
digits: 3
vary: dataset.seed
columns:
  nfkb: dataset=nfkb_doses dataset.left_out=null dataset.missing_share=0.333
  dusp1: dataset=dusp1_doses dataset.left_out=null dataset.missing_share=0.333
  nfkb without 0.1: dataset=nfkb_doses dataset.left_out=0.1 dataset.missing_share=0.333
  nfkb without 1: dataset=nfkb_doses dataset.left_out=1 dataset.missing_share=0.333
  dusp1 without 1 nM: dataset=dusp1_doses dataset.left_out=1 dataset.missing_share=0.333
  dusp1 without 10 nM: dataset=dusp1_doses dataset.left_out=10 dataset.missing_share=0.333
rows:
  dose_model: {label: Comparison.population, measure: dose_model, group: measured}
  dose_transport: {label: Transport between the neighbours, measure: dose_transport, group: measured}
  nearest_dose: {label: The nearest dose, measure: nearest_dose, group: measured}
  second_sample: {label: Two halves of the truth, measure: second_sample}
claims:
  - text: The prediction is at least 15% better than transport between the neighbours.
    rows: [dose_model]
    below: {rows: [dose_transport], times: 0.85}
smoke: {set: dataset.test_size=20}
