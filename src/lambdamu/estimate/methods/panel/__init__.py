"""The panel method for two states, which allows for changes that fall between inspections."""
