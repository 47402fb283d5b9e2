"""Graph searches that the solvers and bounds share."""
