# Neurons of worm embryos: 1,805 cells in 30 principal components, timed in minutes.
defaults:
  - base/series
  - _self_

name: worm
edges: [200, 400, 520, 790]
