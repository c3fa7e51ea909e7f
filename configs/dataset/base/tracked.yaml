# @package dataset
edges: ???  # points are pooled by their true time, between these
test_share: 0.3  # of the individuals; 0 if only times are scored
size: null  # the most individuals that are fitted
seed: 0  # draws the individuals, and the order of their points
known_share: null  # of the points, whose true times the model is given
track_share: null  # of the individuals, whose names and true times it is given
tracks: null  # untimed gives it only their names, and shuffled gives those to the wrong points
load:
  _target_: ctotflow.datasets.tracked
  name: ${..name}
  edges: ${..edges}
  test_share: ${..test_share}
  size: ${..size}
  seed: ${..seed}
  known_share: ${..known_share}
  track_share: ${..track_share}
  tracks: ${..tracks}
