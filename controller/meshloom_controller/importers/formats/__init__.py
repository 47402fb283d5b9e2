"""One module for each tool whose export is read. Each adds what its file says to a `Topology`."""
