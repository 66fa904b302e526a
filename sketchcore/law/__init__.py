"""The stable distribution: shipped quantile tables and what derives from them."""
