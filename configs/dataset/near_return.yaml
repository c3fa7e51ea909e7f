# A circle that ends close to where it began.
defaults:
  - base/synthetic
  - _self_

name: near_return
gap: 15  # degrees between the end and the beginning
load:
  curve:
    _target_: ctotflow.datasets.OpenCircle
    gap: ${dataset.gap}
