"""A daemon's configuration file. docs/running/configuration.md describes each key."""
