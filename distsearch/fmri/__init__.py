"""The science: the model, its criteria and the designs. Pure functions and frozen values."""
