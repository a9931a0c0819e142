"""Turns a plan into each switch's tables, on any wire.

Similar steps form a batch. The wire writes the rules for one step of the batch, with placeholders for ports and
labels. The rows for the whole batch are then filled in at once.
"""
