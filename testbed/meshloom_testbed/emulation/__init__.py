"""A scenario as network namespaces, with real agents and real forwarding on an emulated medium.

`testbed` starts a `supervisor` process. That builds each node of the `inventory` as `routers`, and runs
the `tap_loop`, which moves frames between their TAP devices through the `medium` and its `airtime`.
"""
