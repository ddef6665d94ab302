"""How far an image can be trusted, found by solving again: with fresh noise, with planted features, from halves."""
