"""Saves a controller's store and config folder, and puts them back: `meshloom backup` and `restore`."""
