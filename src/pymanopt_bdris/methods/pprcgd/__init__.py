"""The paper's method: an augmented Lagrangian on sphere x symmetric^G x Stiefel^G."""
