"""Statistics of point clouds, and samples of them."""
