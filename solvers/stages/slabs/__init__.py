"""The plan `slabs`: the rows of a volume are solved a few at a time, each slab as a task of its own."""
