"""Trial designs that are drawn at a temperature, within a budget of information. docs/drawing.md has the method."""
