"""The `labels` wire: SR-MPLS label stacks, in standard OpenFlow 1.3. Only `writer` loads Numba."""
