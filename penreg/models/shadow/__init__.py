"""Regression with a response that is missing not at random, through a shadow variable."""
