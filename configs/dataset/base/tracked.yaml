# @package dataset
edges: ???  # interval boundaries; points are pooled into snapshots by their true time
test_share: 0.3  # fraction of the individuals held out; use 0 to score only times
size: null  # maximum number of training individuals
seed: 0  # seeds the choice of individuals and the shuffling of their points
known_share: null  # fraction of the points whose true times are given to the model
track_share: null  # fraction of the individuals whose identities and true times are given to the model
track_count: null  # the number of those individuals, in place of track_share
tracks: null  # untimed gives identities without times; shuffled assigns identities to the wrong points
load:
  _target_: ctotflow.datasets.tracked
  name: ${..name}
  edges: ${..edges}
  test_share: ${..test_share}
  size: ${..size}
  seed: ${..seed}
  known_share: ${..known_share}
  track_share: ${..track_share}
  track_count: ${..track_count}
  tracks: ${..tracks}
