"""The three public functions on images. They check their arguments, and call the layers below."""
