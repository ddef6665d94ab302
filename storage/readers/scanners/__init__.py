"""Laboratory scanners, which write a text file of settings beside one TIFF for each view."""
