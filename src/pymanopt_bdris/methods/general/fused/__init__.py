"""The commonest choices of parts as one kernel each, since NumPy is slow on such small arrays.

They change only the speed. The tests hold each to the cost and the gradient of its parts.
"""
