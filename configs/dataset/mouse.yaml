# Blood cells of the mouse as they mature: 10,998 cells in 2 dimensions, at 3 harvests.
defaults:
  - base/counted
  - _self_

name: mouse
