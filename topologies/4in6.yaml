# Two IPv4 sites joined across a switch that speaks only IPv6.
#
#   h1 - paris - dijon - lyon - h2
#
# Try: stackweave path 4in6 h1 h2
nodes:
  paris: {functions: [forward ipv4, tunnel ipv4 in ipv6]}
  dijon: {functions: [forward ipv6]}
  lyon: {functions: [forward ipv4, tunnel ipv4 in ipv6]}
links:
  - [paris, dijon]
  - [dijon, lyon]
hosts:
  h1: {at: paris, protocol: ipv4}
  h2: {at: lyon, protocol: ipv4}
