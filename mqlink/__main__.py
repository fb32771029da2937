"""`python -m mqlink`."""

from mqlink.cli import main

if __name__ == "__main__":
    main()
