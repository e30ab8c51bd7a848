"""The beamformer gives W for the channels that the surface makes.

It searches for W beside the surface (`direct`), or moves W so that it keeps its nulls (`tracking`).
Or it has W at its best at every step: by `water_filling`, or through the `uplink`.
"""
