"""The keys of case.toml, with their defaults and meaning, and how the file is read."""
