"""Compact routing: small tables, at the price of routes that are a bounded factor longer.

`routing.build` makes the tables, `survey.survey` forwards packets through them, `trace.trace` explains one
route, `encoding.encode` fits the tables to a switch, and `choice.choose` picks a scheme for given limits.
"""
