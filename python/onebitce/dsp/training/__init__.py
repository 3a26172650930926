"""What a grid's known elements can tell of the channel, worked out once for each grid."""
