"""The general solver: one descent, and four parts that are passed to it.

    surface --> channels and noise --> beamformer --> W --> quantities --> rates --> goal --> cost

Each part returns its output with a function that carries slopes back to its input. So any surface
goes with any beamformer and any goal, and `parts.py` says all that they know of each other. The
folders `surfaces`, `beamformers`, `quantities` and `goals` hold the kinds of each part.

`descent.py` lowers the cost, by the steps of `bfgs.py`. An `Attempt` is one start: it takes the
descent through a list of ever harder `stages.py`, and gives up if it falls behind. `solver.py`
chooses the parts and runs the `starts.py`. The commonest choices of parts are also
`fused` into one kernel each, for speed.

A problem is called plain if it asks only for the highest sum or minimum of the secrecy rates. It
has a request if it has another aim, or limits.
"""
