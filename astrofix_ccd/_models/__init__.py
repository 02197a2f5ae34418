"""Layer 4, the models: plain arrays in, fills and their errors out."""
