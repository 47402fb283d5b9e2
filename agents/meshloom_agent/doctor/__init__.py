"""`meshloom-agent doctor`: name whatever a router lacks, and what brings it."""
