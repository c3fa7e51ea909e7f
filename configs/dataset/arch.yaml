defaults:
  - base/synthetic
  - _self_

name: arch
intervals: [[0, 1], [2, 3]]
load:
  curve:
    _target_: ctotflow.datasets.Arch
