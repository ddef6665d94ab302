"""The penalty `auto`: letting the data choose the penalty, and whether x ≥ 0 holds."""
