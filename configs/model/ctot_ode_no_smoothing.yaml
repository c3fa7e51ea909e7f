# The ablation without Step 2.
defaults:
  - base/flow_matching
  - base/labelled
  - _self_

name: ctot_ode_no_smoothing
method:
  pairs:
    _target_: ctotflow.step2_population.pairs.LabelPairs
