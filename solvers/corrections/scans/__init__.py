"""The corrections of CT scans. `centre.py` decides where the rotation axis is."""
