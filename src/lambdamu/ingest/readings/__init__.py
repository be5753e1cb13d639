"""Establishing how a table is read: every reading that fits is held against its rows."""
