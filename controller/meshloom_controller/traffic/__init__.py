"""The rate loop: what each demand offers and gets, and the limits that sources hold it to."""
