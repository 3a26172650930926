"""What the users send: constellations, single-carrier frames and the preamble."""
