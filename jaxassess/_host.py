"""What runs this Python."""

import sys


def is_inside_r() -> bool:
    """Whether reticulate does."""
    return "rpycall" in sys.builtin_module_names or "rpycall" in sys.modules
