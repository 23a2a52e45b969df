"""What the formats share: what a source is, and the helpers for its columns and blocks."""
