# The ablation without Step 2, as an SDE.
defaults:
  - ctot_ode_no_smoothing
  - base/sde
  - _self_

name: ctot_sde_no_smoothing
