"""What hosts see of the network: ARP, neighbour discovery, ICMP and DHCP, and learning where they are."""
