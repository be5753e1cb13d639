"""The entry point of `python -m lambdamu`."""

from lambdamu.cli import main

if __name__ == "__main__":
    main()
