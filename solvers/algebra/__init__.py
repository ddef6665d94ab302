"""The few fused operations through which methods touch long vectors."""
