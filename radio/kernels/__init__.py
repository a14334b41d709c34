"""Compiled loops. Most of these modules load Numba, so import them where they are needed."""
