"""Live state, and the loop that brings each switch to its desired rules. It knows no OpenFlow framework."""
