"""All that is reported of a design, as typed parts that go to and from JSON. `whole.Summary` holds them."""
