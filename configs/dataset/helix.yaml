# One and a half turns of a helix.
defaults:
  - base/synthetic
  - _self_

name: helix
load:
  curve:
    _target_: ctotflow.datasets.shapes.Helix
