"""The trial job that describes a design which a lab already runs."""
