"""Linear and mixed-integer programs, all built with `Program`."""
