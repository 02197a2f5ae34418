"""What a frame is: its background, noise, saturation, sources and mosaic, each measured once."""
