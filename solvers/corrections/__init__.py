"""Calibrate: steps that each estimate something from a sample, and later apply it to every block."""
