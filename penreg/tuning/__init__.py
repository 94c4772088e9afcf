"""Choosing `lam`: folds, cross-validation and information criteria, for any model."""
