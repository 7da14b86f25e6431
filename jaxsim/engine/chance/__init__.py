"""Random draws, and the distributions and scores that go with them."""
