"""The Ryu app, and its messages. This is the only package that imports os-ken or Ryu."""
