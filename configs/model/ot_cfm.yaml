# OT-CFM between whole snapshots.
defaults:
  - base/flow_matching
  - _self_

name: ot_cfm
anchor: start  # where in its interval a snapshot is placed: start or midpoint
method:
  pairs:
    _target_: ctotflow.step2_population.pairs.SnapshotPairs
    _partial_: true
