"""The work of a `Solve` effect, which runs off the event loop."""
