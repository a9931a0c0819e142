"""Whether traffic can flow: the list of problems, and the checks that no other concern makes."""
