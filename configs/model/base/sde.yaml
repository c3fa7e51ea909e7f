# @package model
# Turns an ODE model into its [SF]²M counterpart.
weight_decay: 0.01
method:
  path:
    _target_: ctotflow.step3_field.paths.BrownianBridge
