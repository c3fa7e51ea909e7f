# Human fibroblasts being reprogrammed: 177 cells and 34 genes, at 5 stages.
defaults:
  - base/series
  - _self_

name: scgem
edges: [-0.5, 1.5, 4.5]
