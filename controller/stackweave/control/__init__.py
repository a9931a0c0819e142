"""The live controller: one loop that owns the state, and the concerns that share it. It imports no framework."""
