defaults:
  - base/synthetic
  - _self_

name: spiral
load:
  curve:
    _target_: ctotflow.datasets.Spiral
