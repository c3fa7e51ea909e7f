# Each model keeps its own coupling.
