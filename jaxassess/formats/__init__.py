"""Opening models and saved results, and writing editable copies."""

from .loading import bundled_models, load, load_result, save_model, source_objective
