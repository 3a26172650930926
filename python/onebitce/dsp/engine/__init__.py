"""What the native receiver in lib/receiver is told, once for a grid and then for each batch."""
