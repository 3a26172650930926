"""Each user's own carrier offset and sample clock, on any grid."""
