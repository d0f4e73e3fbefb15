"""Launch boxes, samplers, and consensus to improve their points."""
