"""How an image becomes data: the geometry or the PSF, the detector's response, and the noise."""
