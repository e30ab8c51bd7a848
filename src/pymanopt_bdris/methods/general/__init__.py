"""The general solver: one descent, and four parts that are passed to it.

    surface --> channels and noise --> beamformer --> W --> quantities --> rates --> goal --> cost

Each part returns its output with a function that carries slopes back to its input. So any surface
goes with any beamformer and any goal, and `parts.py` says all that they know of each other.

- The surface is ideal blocks, a fixed Theta or a circuit (`surfaces.py`, `../circuit/surface.py`).
- The beamformer searches for W beside the surface (`direct.py`), moves it so that it keeps its
  nulls (`tracking.py`), or has it at its best at every step (`water_filling.py`, `uplink.py`,
  `redesigned.py`).
- The quantities are each receiver's rate on each message (`quantities.py`). A beamformer that has
  them in closed form needs no such part. For a question, which is an aim with limits, they are
  all that a user can name (`named.py`, `powers.py`). For an Eve whose links are in doubt, her rates
  are the worst or a quantile (`doubtful.py`, `leaks.py`).
- The goal turns them into one cost: the secrecy rate (`goal.py`), or a question's (`aim.py`,
  `limits.py`).

`descent.py` lowers that cost. An `Attempt` is one start: it takes the descent through a list of
ever harder `stages.py`, and gives up if it falls behind. `sets.py`, `crowd.py` and `limited.py`
choose the parts and the starts for many channels, for many users and for a question. `fused.py` and
`fused_question.py` repeat the commonest choices of parts as one kernel each, for speed.
"""
