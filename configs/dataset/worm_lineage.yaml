# The worm's neurons as they were collected, at 300, 400 and 500 minutes, with their known lineage.
name: worm_lineage
size: null  # the most cells of a collection
seed: 0  # draws the order of the cells
load:
  _target_: ctotflow.datasets.worm_lineage
  size: ${..size}
  seed: ${..seed}
