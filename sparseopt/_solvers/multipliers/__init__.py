"""The method of multipliers around the engine, with an exact finish on the face."""
