"""Matrix-free X-ray projectors."""
