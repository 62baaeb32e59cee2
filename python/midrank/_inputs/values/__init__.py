"""Values of any type, in a form that the core can order."""
