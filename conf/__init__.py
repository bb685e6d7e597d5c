"""Recipes and example projects."""
