# Infected leaves of Arabidopsis: 48 samples in 10 principal components, timed in hours.
defaults:
  - base/series
  - _self_

name: windram
edges: [1, 17, 33, 49]
