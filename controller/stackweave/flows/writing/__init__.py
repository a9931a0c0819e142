"""From a plan to each switch's tables, on any wire.

A wire writes the rules for one step, in which placeholders stand for the ports and labels. That one step stands
for a whole batch of steps that are alike, whose rows are then made at once.
"""
