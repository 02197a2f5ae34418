"""Fill the missing pixels of a frame with either model, and store the models."""
