"""Small stock models that mix every option, and the properties that each of them must have.

    python -m tests.generated --models 100      # or --first 17 --models 1 --properties history msy

A seed draws `options`, from which `make` writes a recipe: plain data that name components and their fields.
The engine gets the components, and `plain` works the same recipe out in NumPy. `properties` compares them.

To add an option: give it a line in `options.py`, use it in `make`, and put its equation in `plain`. If it
has years or names, see that `edits.py` cuts and renames them. List what it interacts with in `coverage.py`,
and run `python -m tests.generated.coverage` for seeds that cover the new pairs. Options that most
stocks do without go in `RARE`. Where part of a property cannot apply, it says why with `case.leave_out`.
"""
