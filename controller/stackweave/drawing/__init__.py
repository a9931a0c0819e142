"""Values in, pictures out. `layout` and `marks` also serve the web page, and load no matplotlib."""
