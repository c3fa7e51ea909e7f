# An arch whose times are uniform over each interval. Earlier releases called it `arch`.
defaults:
  - base/synthetic
  - _self_

name: arch_uniform
intervals: [[0, 1], [2, 3]]
load:
  curve:
    _target_: ctotflow.datasets.Arch
