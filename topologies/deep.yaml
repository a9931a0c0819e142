# Six nested layers on switches that carry three labels: binding labels fold the rest.
#
#   h1 - a1 - a2 - a3 - a4 - a5 - top - b5 - b4 - b3 - b2 - b1 - h2
#
# Try: stackweave path deep h1 h2, then stackweave flows deep --switch a3
max_stack: 6
nodes:
  a1: {functions: [tunnel ipv4 in ipv6]}
  a2: {functions: [tunnel ipv6 in mpls]}
  a3: {functions: [tunnel mpls in ethernet]}
  a4: {functions: [tunnel ethernet in vlan]}
  a5: {functions: [tunnel vlan in otn]}
  top: {functions: [forward otn]}
  b5: {functions: [tunnel vlan in otn]}
  b4: {functions: [tunnel ethernet in vlan]}
  b3: {functions: [tunnel mpls in ethernet]}
  b2: {functions: [tunnel ipv6 in mpls]}
  b1: {functions: [tunnel ipv4 in ipv6]}
links:
  - [a1, a2]
  - [a2, a3]
  - [a3, a4]
  - [a4, a5]
  - [a5, top]
  - [top, b5]
  - [b5, b4]
  - [b4, b3]
  - [b3, b2]
  - [b2, b1]
hosts:
  h1: {at: a1}
  h2: {at: b1}
