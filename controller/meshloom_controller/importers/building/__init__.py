"""From a `Topology` to a scenario: choose what to keep, and fill in what no file says."""
