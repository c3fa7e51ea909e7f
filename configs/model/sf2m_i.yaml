# [SF]²M with independent pairs between whole snapshots.
defaults:
  - i_cfm
  - base/sde
  - _self_

name: sf2m_i
