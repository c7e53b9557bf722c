"""What is reported of a design, as numbers: its metrics, its baselines and its gain over them."""
