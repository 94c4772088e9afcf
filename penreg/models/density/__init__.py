"""Log-density estimation on a dictionary: the domain, the dictionary and the fit."""
