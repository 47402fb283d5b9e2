"""The old name of `stub_agents`."""

from meshloom_testbed.bench.load.stub_agents import StubAgents as Crowd

__all__ = ["Crowd"]
