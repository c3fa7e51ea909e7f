# OT-CFM with each snapshot in the middle of its interval.
defaults:
  - ot_cfm
  - _self_

name: ot_cfm_midpoint
anchor: midpoint
