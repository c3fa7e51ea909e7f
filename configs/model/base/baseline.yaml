# @package model
depth: 3  # hidden layers

method:
  width: ${..width}
  depth: ${..depth}
  batch_size: ${..batch_size}
  learning_rate: ${..learning_rate}
  accelerator: ${accelerator}
