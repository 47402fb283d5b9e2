"""Shaping at the source and counting at the destination, in the kernel."""
