name: typhoon
seed: 0  # draws the split into training and test tracks
load:
  _target_: ctotflow.datasets.typhoon
  seed: ${..seed}
