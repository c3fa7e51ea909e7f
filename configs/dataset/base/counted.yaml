# @package dataset
leave_out: null  # an inner harvest to predict from the first
size: null  # the most cells of a harvest
seed: 0  # draws the order of the cells
load:
  _target_: ctotflow.datasets.counted_series
  name: ${..name}
  leave_out: ${..leave_out}
  size: ${..size}
  seed: ${..seed}
