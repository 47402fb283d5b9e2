"""Routers without hardware or a kernel: radios on a shared medium, and simulated forwarding tables."""
