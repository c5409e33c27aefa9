"""How a model becomes compiled code. Nothing here changes a result."""
