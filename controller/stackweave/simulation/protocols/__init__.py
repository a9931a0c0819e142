"""The simulated protocols, one per file."""
