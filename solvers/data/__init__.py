"""Arrays as files and users hand them over, and what is known about them."""
