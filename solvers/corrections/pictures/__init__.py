"""The steps for blurred pictures, volumes and spectra."""
