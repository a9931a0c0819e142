"""The engines that find cheapest feasible paths on a state graph, and their kernels."""
