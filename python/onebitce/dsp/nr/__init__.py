"""The uplink shared channel of 5G NR, as a short way to write a grid and its code."""
