"""The native tracker as a stage on a flat link's symbols."""
