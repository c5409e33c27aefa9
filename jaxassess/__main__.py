"""`python -m jaxassess`."""

from .cli import main

main()
