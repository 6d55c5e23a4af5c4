"""The `bearing-localization` commands: parse, call, print."""
