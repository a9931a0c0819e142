"""From the live network to the rules that each switch should hold, within its capacity."""
