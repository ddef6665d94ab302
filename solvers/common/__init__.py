"""What every layer uses: errors, findings, checks of values, and JSON."""
