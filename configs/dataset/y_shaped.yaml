defaults:
  - base/synthetic
  - _self_

name: y_shaped
load:
  curve:
    _target_: ctotflow.datasets.YShaped
