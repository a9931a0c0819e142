"""Turns paths into each switch's rules, as plain values, and checks the rules by walking packets through them."""
