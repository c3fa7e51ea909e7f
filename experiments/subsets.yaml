title: The subsets of Step 1
order: 190
about: |
  With K = 10, for legibility. On the left, the boundary subsets of the earlier snapshot (blue) and
  the later (red). On the right, the chains of subsets that run outwards from them.
views: [gallery]
measure: nothing
across: 2
columns:
  Spiral: dataset=spiral model.k=10
  Y-shaped: dataset=y_shaped model.k=10
  Arch: dataset=arch model.k=10
rows:
  boundary: {panel: boundary}
  chains: {panel: subsets}
