# A streak that a vortex winds up, since its inner end turns faster.
defaults:
  - base/synthetic
  - _self_

name: vortex
spread: 0.05
load:
  curve:
    _target_: ctotflow.datasets.shapes.Vortex
