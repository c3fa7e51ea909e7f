# @package dataset
edges: ???  # points are pooled by their true time, between these
test_share: 0.3  # of the individuals; 0 if only times are scored
size: null  # the most individuals that are fitted
seed: 0  # draws the individuals, and the order of their points
load:
  _target_: ctotflow.datasets.tracked
  name: ${..name}
  edges: ${..edges}
  test_share: ${..test_share}
  size: ${..size}
  seed: ${..seed}
