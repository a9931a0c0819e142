"""The `native` wire: every layer of a stack is a real header, put on and taken off by Open vSwitch.

Only `writer` loads Numba.
"""
