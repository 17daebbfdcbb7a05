"""`python -m phylink`."""

from phylink.cli import main

if __name__ == "__main__":
    main()
