# DUSP1 mRNA at 4 doses of dexamethasone and 6 times, of which some are hidden and must be predicted.
name: dusp1_doses
left_out: 1  # the dose to predict: 1 or 10; null predicts the missing samples
missing_share: 0  # fraction of the other samples, each of one dose at one time, that are hidden
test_size: 250  # maximum number of cells in a predicted sample
seed: 0  # seeds the shuffling of the cells, and the choice of the missing samples
load:
  _target_: ctotflow.datasets.dose_course
  name: dusp1
  left_out: ${..left_out}
  missing_share: ${..missing_share}
  test_size: ${..test_size}
  seed: ${..seed}
