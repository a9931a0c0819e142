"""What the switches report: their ports, the links between them, and their hosts."""
