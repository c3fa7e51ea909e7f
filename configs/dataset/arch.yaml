# The Arch of metric flow matching, which the paper uses. Its points are half-normal from each end.
defaults:
  - arch_uniform
  - _self_

name: arch
load:
  keep_gaps: true
  time_law:
    _target_: ctotflow.datasets.Bumps
    means: [0, 3]
    deviation: 0.477465  # 1/(2π) of the time span
