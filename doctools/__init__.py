"""What builds the manual. `make docs` runs MkDocs, whose way into this package is `site`."""
