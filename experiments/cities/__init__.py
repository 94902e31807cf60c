"""Imported cities."""
