"""Layer 5, the compiled core: windows in, conditional means and variances out."""
