title: The subsets of Step 1
order: 190
about: |
  With K = 5, for legibility. The boundary subsets are −1 and +1, and the chains run outwards from
  them.
views: [gallery]
panel: subsets
measure: nothing
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  exact: {set: model.k=5}
