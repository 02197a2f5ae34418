"""Find the bad pixels that no mask names."""
