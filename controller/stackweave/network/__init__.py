"""What a network is: protocols, functions, nodes, links and hosts, and the files that hold them."""
