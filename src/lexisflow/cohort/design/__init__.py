"""A design's three stages: each shard's baseline, the scores and sets, and their follow-up."""
