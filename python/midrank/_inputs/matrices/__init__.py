"""Matrices of observations by features, wherever they lie, as blocks of columns."""
