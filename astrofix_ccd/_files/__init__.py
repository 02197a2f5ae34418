"""Layer 2, files and collections: FITS in and out, mask files, model files, batches."""
