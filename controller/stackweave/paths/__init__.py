"""Cheapest feasible paths: the state graph, the engines that search it, and the routes that they find."""
