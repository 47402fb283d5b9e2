"""A scenario as network namespaces, with real agents and real forwarding on an emulated medium.

`testbed` starts a `supervisor` process. Its `deployment` builds `namespaces` for each node of the
`inventory`, and its `tap_loop` moves frames between their TAP devices through the `medium`.
"""
