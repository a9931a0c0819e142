# A tunnel inside a tunnel: IPv4 in IPv6 in MPLS. The IPv6 hosts share the inner one.
#
#   h1 - west - rim1 - core - rim2 - east - h2
#                |             |
#                h3            h4
#
# Try: stackweave path nested h1 h2, and again with --max-stack 2
nodes:
  west: {functions: [tunnel ipv4 in ipv6]}
  rim1: {functions: [tunnel ipv6 in mpls]}
  core: {functions: [forward mpls]}
  rim2: {functions: [tunnel ipv6 in mpls]}
  east: {functions: [tunnel ipv4 in ipv6]}
links:
  - [west, rim1]
  - [rim1, core]
  - [core, rim2]
  - [rim2, east]
hosts:
  h1: {at: west, protocol: ipv4}
  h2: {at: east, protocol: ipv4}
  h3: {at: rim1, protocol: ipv6}
  h4: {at: rim2, protocol: ipv6}
