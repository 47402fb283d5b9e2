"""What shaping gains and costs, with real packets on the namespace testbed."""
