"""Each solver chooses the parts and the starts for one kind of problem.

Those are `sets` of channels, a `crowd` of users, an aim with `limits`, and an `own_objective`. A
crowd finds whom to serve by `guesses` and `trials`.
"""
