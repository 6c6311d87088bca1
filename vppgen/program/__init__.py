"""The sparse program, its builder, its names and its patch map. It knows no device."""
