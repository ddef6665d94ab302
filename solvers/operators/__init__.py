"""Forward models: each maps an image to data and has an exact adjoint."""
