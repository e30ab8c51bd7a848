"""The quantities are the numbers that a goal judges, as functions of the channels and W.

A plain problem needs only each receiver's `rates` on each message. If Eve's links are `uncertain`,
her rates are her `leakage`: the worst ones, or a quantile. A request needs all that can be `named`.
A beamformer that has the rates in closed form needs none of these.
"""
