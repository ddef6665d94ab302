"""What the viewer and the report show of a result. Nothing here knows of HTTP."""
