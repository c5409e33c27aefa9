"""A fleet with a catch multiplier."""

from dataclasses import KW_ONLY

from ....fishery import Fleet
from ....parameters import Real


class Ss3Fleet(Fleet):
    """Its catch table holds m times its true catch, so `illegal_catch` is 1/m - 1, which may be below zero."""

    _: KW_ONLY
    illegal_catch: Real = 0.0
