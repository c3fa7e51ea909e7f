# The five samples of eb, each a snapshot.
defaults:
  - eb
  - _self_

name: eb_unaggregated
load:
  pooled: false
