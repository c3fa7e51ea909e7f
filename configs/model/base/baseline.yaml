# @package model
depth: 3  # hidden layers
