# [SF]²M with exact transport between whole snapshots.
defaults:
  - ot_cfm
  - base/sde
  - _self_

name: sf2m_exact
