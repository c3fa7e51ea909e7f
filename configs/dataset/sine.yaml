# One and a half periods of a sine wave.
defaults:
  - base/synthetic
  - _self_

name: sine
load:
  curve:
    _target_: ctotflow.datasets.shapes.Sine
