"""The methods that find routes and channels."""
