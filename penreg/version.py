"""The version of penreg."""

__version__ = "0.1.0"
