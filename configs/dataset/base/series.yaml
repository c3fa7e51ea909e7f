# @package dataset
edges: ???  # cells are pooled by their true time, between these
test_share: 0.3  # of each pooled snapshot, up to 1,000 cells; 0 if only times are scored
leave_out: null  # a harvest to predict, from 1 to the last; the others are then snapshots, and none is pooled
size: null  # the most training cells of a snapshot
seed: 0  # draws the order of the cells, and so which are used
known_share: null  # of the cells, whose true times the model is given
load:
  _target_: ctotflow.datasets.series
  name: ${..name}
  edges: ${..edges}
  test_share: ${..test_share}
  leave_out: ${..leave_out}
  size: ${..size}
  seed: ${..seed}
  known_share: ${..known_share}
