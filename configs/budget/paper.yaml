# The paper's parameter table.
name: paper
steps: 5000  # of flow matching
test_points: null  # a cap on the test points scored at each time
