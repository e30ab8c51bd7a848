"""The searches that wrap a method: over starts, streams, power and circuits."""
