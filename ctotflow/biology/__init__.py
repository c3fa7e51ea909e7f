"""What a biologist asks of a fit to their own file: fates, genes, embeddings and conditions."""
