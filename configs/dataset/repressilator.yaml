# Three simulated genes that repress one another in a ring, on the same times.
defaults:
  - lotka_volterra
  - _self_

name: repressilator
