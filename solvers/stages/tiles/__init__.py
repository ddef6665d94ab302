"""The plan `tiles`: volumes and data stay in the store, and each task holds one part of them."""
