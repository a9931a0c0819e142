"""The `mac` wire: one label, in the destination MAC address. Only `writer` loads Numba."""
