# Simulated prey and predators at times 0 to 9, to be forecast at 10. See docs/forecasts.md.
name: lotka_volterra
edges: [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5]  # fewer would pool neighbours
size: null  # the most training points of a snapshot
seed: 0  # draws the order of the points, and so which are used
load:
  _target_: ctotflow.datasets.oscillator
  name: ${..name}
  edges: ${..edges}
  size: ${..size}
  seed: ${..seed}
