# Types that mature side by side, and double, rest or halve in each interval.
name: colonies
seed: 0  # draws the snapshots and the test points
rates: [0.693, 0, -0.693]  # of each type, per interval
shares: [0.1, 0.3, 0.6]  # at time 0
snapshots: 4  # each pooled over one unit of time
size: 1500  # cells in each
dimension: 2  # every coordinate has noise of deviation 1
speed: 3  # along the first coordinate
gap: 8  # between neighbouring types
load:
  _target_: ctotflow.datasets.colonies
  rates: ${..rates}
  shares: ${..shares}
  snapshots: ${..snapshots}
  size: ${..size}
  dimension: ${..dimension}
  speed: ${..speed}
  gap: ${..gap}
  seed: ${..seed}
