"""What a plan must obey, and how plans are ranked and verified."""
