# Mouse embryos by qPCR: 440 cells and 48 genes, at 7 stages.
defaults:
  - base/series
  - _self_

name: guo
edges: [-0.5, 4.5, 6.5]
