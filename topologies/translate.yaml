# An IPv4-only host and an IPv6-only host. Beyond the translator, the tunnel is a VLAN and then an MPLS label.
#
#   h4 - west - border - campus - edge - east - h6
#
# Try: stackweave path translate h4 h6 --wire native
nodes:
  west: {functions: [forward ipv4]}
  border: {functions: [convert ipv4 to ipv6, convert ipv6 to ipv4]}
  campus: {functions: [tunnel ipv6 in vlan]}
  edge: {functions: [convert vlan to mpls, convert mpls to vlan]}
  east: {functions: [tunnel ipv6 in mpls]}
links:
  - [west, border]
  - [border, campus]
  - [campus, edge]
  - [edge, east]
hosts:
  h4: {at: west, protocol: ipv4}
  h6: {at: east, protocol: ipv6}
