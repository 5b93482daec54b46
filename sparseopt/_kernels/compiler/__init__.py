"""What surrounds a compilation: the disk cache, its stamps, and the notice of a long wait."""
