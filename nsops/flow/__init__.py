"""Flows: reading them, checking them, and planning their stages."""
