"""What each switch must do with each label, whatever a label is on the wire.

A packet carries a list of segments. A segment is the cheapest way to some switch, followed by one chosen hop;
a tunnel is a segment whose hop is its decapsulation. A label stands for one segment, or for several (a binding
label). Since the next step depends only on the top label, all traffic that shares a segment shares its rules.
"""
