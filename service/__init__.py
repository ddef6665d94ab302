"""The front doors: REST service, Python client and command line."""
