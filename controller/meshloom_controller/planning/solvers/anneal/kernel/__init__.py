"""The compiled core of the search. It allocates nothing and releases the GIL."""
