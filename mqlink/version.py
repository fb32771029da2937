"""The release's number, in a module that any other may import."""

VERSION = "0.4.0"
