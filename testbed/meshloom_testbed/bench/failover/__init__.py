"""How long traffic stops when links and relays fail, with real packets on the namespace testbed."""
