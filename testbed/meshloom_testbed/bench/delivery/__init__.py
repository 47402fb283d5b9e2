"""What plans deliver in ns-3, against simple ways to assign channels."""
