"""The paper's model, in which interfering links never share a channel."""
