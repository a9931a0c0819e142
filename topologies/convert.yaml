# A tunnel whose outer protocol is converted on the way, and a shortcut that costs too much to take.
#
#   h1 - west - campus - border - carrier - east - h2
#          \_________________________________/
#
# Try: stackweave path convert h1 h2, and again with --max-stack 1
nodes:
  west: {functions: [forward ipv4, tunnel ipv4 in vlan]}
  campus: {functions: [forward vlan]}
  border:
    functions:
      - {do: convert vlan to mpls, cost: 0.5}
      - {do: convert mpls to vlan, cost: 0.5}
  carrier: {functions: [forward mpls]}
  east: {functions: [forward ipv4, tunnel ipv4 in mpls]}
links:
  - [west, campus]
  - [campus, border]
  - [border, carrier]
  - [carrier, east]
  - {from: west, to: east, cost: 10}
hosts:
  h1: {at: west}
  h2: {at: east}
