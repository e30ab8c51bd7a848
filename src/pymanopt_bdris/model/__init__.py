"""The radio model: channels, scenario, surface, estimation error, rates and their bound."""
