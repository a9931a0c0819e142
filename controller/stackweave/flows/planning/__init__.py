"""Plans what each switch does with each label, independently of how the wire encodes labels.

A packet carries a list of segments. A segment is the cheapest path to some switch, followed by one chosen hop;
a tunnel is a segment whose hop is its decapsulation. A label stands for one segment, or for several (a binding
label). A step is what one switch does with one label. Since a step depends only on the top label, all traffic
that shares a segment shares its rules.

Segments, labels and steps are rows of arrays. Each has a key hashed from names, which stays the same when the
network changes.
"""
