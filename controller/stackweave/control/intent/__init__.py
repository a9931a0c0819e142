"""What the operator wants: the network, its assigned numbers and the policies, with their edits and storage."""
