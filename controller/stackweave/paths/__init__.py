"""Cheapest feasible paths: the state graph, the engines that close it, and the routes that they give."""
