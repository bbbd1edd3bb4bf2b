"""`python -m didfew`."""

from didfew.cli import main

if __name__ == "__main__":
    main()
