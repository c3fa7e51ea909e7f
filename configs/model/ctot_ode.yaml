# CT-OT Flow with OT-CFM, as published.
defaults:
  - base/flow_matching
  - base/labelled
  - base/smoothed
  - _self_

name: ctot_ode
