"""Putting a controller together as a process: its listeners, HTTP, TLS and signals."""
