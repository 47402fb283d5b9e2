"""Runs plans in the ns-3 network simulator, which shares no model with the planner."""
