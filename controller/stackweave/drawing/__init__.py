"""Draws networks and paths. The web page also uses `layout` and `marks`, which do not load matplotlib."""
