# CT-OT Flow with the Rectified Flow loss.
defaults:
  - ctot_ode
  - _self_

name: ctot_rf
coupling: independent
sigma: 0.0
