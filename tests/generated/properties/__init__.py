"""What must hold on every generated model. Each is a function of a `Case` that raises if it does not."""

from . import closed_loop, deleting, history, msy, naming, projection, score

PROPERTIES = {
    "history": history.check,
    "projection": projection.check,
    "msy": msy.check,
    "closed_loop": closed_loop.check,
    "deleting": deleting.check,
    "score": score.check,
    "naming": naming.check,
}
