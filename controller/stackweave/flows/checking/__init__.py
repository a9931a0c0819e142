"""Checks on rules that need no switch: where packets go, what a failure does, and whether frames fit."""
