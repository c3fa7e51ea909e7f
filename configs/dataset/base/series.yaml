# @package dataset
edges: ???  # cells are pooled by their true time, between these
test_share: 0.3  # of each pooled snapshot, up to 1,000 cells; 0 if only times are scored
leave_out: null  # an inner harvest to predict; the others are then snapshots, and none is pooled
size: null  # the most training cells of a snapshot
seed: 0  # draws the order of the cells, and so which are used
load:
  _target_: ctotflow.datasets.series
  name: ${..name}
  edges: ${..edges}
  test_share: ${..test_share}
  leave_out: ${..leave_out}
  size: ${..size}
  seed: ${..seed}
