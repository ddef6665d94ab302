"""Choosing and carrying out the execution plans: whole, blocks and slabs."""
