"""The rules on the order of trials. Each is one class: see `Rule` in designs/ordering.py."""
