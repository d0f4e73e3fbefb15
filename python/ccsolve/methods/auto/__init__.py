"""`auto` shares its effort among arms, which are ways to pick a start and a solver. `loop.py` is the place to begin."""
