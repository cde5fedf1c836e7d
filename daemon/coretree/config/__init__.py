"""A daemon's configuration file. docs/configuration.md describes each key."""
