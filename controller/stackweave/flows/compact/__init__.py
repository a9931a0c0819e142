"""Compact routing tables as switch rules."""
