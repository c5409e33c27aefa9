"""Use from R, through reticulate."""

from .session import join_r_session
