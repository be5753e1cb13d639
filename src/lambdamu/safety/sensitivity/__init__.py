"""Which parameter matters."""
