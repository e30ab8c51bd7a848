"""The paper's experiments, figures and quoted numbers."""
