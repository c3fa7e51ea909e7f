"""Questions asked of a fitted model: populations, fates, genes and conditions."""
