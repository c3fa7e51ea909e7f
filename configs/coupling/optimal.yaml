# Exact transport within each batch.
name: optimal
