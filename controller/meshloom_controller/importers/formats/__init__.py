"""One module for each tool whose export is read. Each adds what its file says to a `Topology`.

netdiff is not used: it keeps the last of parallel links, not the best, and drops OLSR's aliases and gateways.
"""
