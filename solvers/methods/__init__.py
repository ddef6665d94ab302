"""The iterative methods, as steppers under the one driver."""
