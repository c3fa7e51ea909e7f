# Pairs as they were drawn.
name: independent
