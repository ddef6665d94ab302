"""Where the data choose a penalty and its λ: `score` and `select` in `judge.py`, and the candidates for each kind."""
