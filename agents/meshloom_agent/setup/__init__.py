"""`meshloom-agent setup`: compare a router's settings with what the agent needs, and mend them."""
