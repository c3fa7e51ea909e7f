# I-CFM between whole snapshots.
defaults:
  - ot_cfm
  - _self_

name: i_cfm
coupling: independent
