# A path that comes back beside itself.
defaults:
  - base/synthetic
  - _self_

name: hairpin
load:
  curve:
    _target_: ctotflow.datasets.shapes.Hairpin
