"""How right the default p-value of every test is."""
