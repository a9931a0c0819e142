"""Bringing the switches from the rules that they hold to the rules that they should hold."""
