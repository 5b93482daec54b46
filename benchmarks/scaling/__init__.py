"""How time and memory change with the size, the threads, the cache and small changes to a call."""
