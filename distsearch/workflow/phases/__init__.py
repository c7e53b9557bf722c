"""The phases of a run, and the state that its checkpoint keeps between them."""
