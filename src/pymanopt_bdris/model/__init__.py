"""The radio model: channels, scenario, surface, estimation error and rates."""
