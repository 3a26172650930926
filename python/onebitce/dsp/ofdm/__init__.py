"""OFDM: the waveform, and its receiver. docs/ofdm.md has the equations.

N bins, K used subcarriers, P pilot symbols and M data symbols. Inside the receiver, a frame's
values are laid out as (K, symbols, users or antennas), and its channel as (K, U, B).
"""
