"""Groups of components that interact, each solved by the method that suits its times."""
