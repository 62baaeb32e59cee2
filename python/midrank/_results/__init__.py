"""Results that print, pickle and become tables."""
