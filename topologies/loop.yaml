# A path that must loop. The core speaks only IPv6, and the one switch that can wrap IPv4 is on a spur, so
# packets pass the hub twice and turn back over the link that they came by.
#
#              spur
#               |
#   h1 - west - hub - core - east - h2
#
# Try: stackweave path loop h1 h2
nodes:
  west: {functions: [forward ipv4]}
  hub: {functions: [forward ipv4, forward ipv6]}
  spur: {functions: [tunnel ipv4 in ipv6]}
  core: {functions: [forward ipv6]}
  east: {functions: [tunnel ipv4 in ipv6]}
links:
  - [west, hub]
  - [hub, spur]
  - [hub, core]
  - [core, east]
hosts:
  h1: {at: west}
  h2: {at: east}
