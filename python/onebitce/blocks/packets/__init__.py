"""Packets over the link: their format, their code, and the two blocks."""
