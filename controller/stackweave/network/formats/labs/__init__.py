"""The files of network emulators, which have hosts and interfaces as well as switches."""
