# CT-OT Flow with [SF]²M-Exact, as published.
defaults:
  - ctot_ode
  - base/sde
  - _self_

name: ctot_sde
