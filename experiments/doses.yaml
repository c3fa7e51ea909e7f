title: A dose that was not run
order: -5
topic: Real series with known truth
about: |
  One inner dose is left out, and its population is predicted at every time. The score is the mean
  W1 over the times. The column for nfkb is the mean over eight doses, each left out in turn. Here
  `Comparison.population` is itself transport between the neighbouring doses, with the mean and the
  spread restored, so the two differ by little. Each data seed draws the compared cells anew. Both
  datasets were used in development.
metrics: [wasserstein]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  nfkb 0.03: dataset=nfkb_doses dataset.left_out=0.03
  nfkb 0.1: dataset=nfkb_doses dataset.left_out=0.1
  nfkb 0.2: dataset=nfkb_doses dataset.left_out=0.2
  nfkb 0.5: dataset=nfkb_doses dataset.left_out=0.5
  nfkb 1: dataset=nfkb_doses dataset.left_out=1
  nfkb 2: dataset=nfkb_doses dataset.left_out=2
  nfkb 4: dataset=nfkb_doses dataset.left_out=4
  nfkb 10: dataset=nfkb_doses dataset.left_out=10
  dusp1 1: dataset=dusp1_doses dataset.left_out=1
  dusp1 10: dataset=dusp1_doses dataset.left_out=10
only_averages: true
averages:
  nfkb: [nfkb 0.03, nfkb 0.1, nfkb 0.2, nfkb 0.5, nfkb 1, nfkb 2, nfkb 4, nfkb 10]
  dusp1 at 1 nM: [dusp1 1]
  dusp1 at 10 nM: [dusp1 10]
rows:
  dose_model: {label: Comparison.population, measure: dose_model, group: measured}
  dose_transport: {label: Transport between the neighbours, measure: dose_transport, group: measured}
  nearest_dose: {label: The nearest dose, measure: nearest_dose, group: measured}
  second_sample: {label: Two halves of the truth, measure: second_sample}
claims:
  - text: The prediction is within 2% of transport between the neighbours, or better.
    rows: [dose_model]
    below: {rows: [dose_transport], times: 1.02}
smoke: {set: dataset.test_size=20}
