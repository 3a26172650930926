"""5G NR's transport channel, which serves PUSCH and the packets of any link with code="ldpc"."""
