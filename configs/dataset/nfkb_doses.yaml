# Nuclear NF-κB at 11 doses of TNF and 21 times, of which some are hidden and must be predicted.
name: nfkb_doses
left_out: 1  # the dose to predict: 0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 4 or 10; null predicts the missing samples
missing_share: 0  # fraction of the other samples, each of one dose at one time, that are hidden
test_size: null  # maximum number of cells in a predicted sample
seed: 0  # seeds the shuffling of the cells, and the choice of the missing samples
load:
  _target_: ctotflow.datasets.dose_course
  name: nfkb
  left_out: ${..left_out}
  missing_share: ${..missing_share}
  test_size: ${..test_size}
  seed: ${..seed}
