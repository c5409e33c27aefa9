"""Plots, and the page that gathers them."""

from .page import write_report
