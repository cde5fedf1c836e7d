"""What tests/release needs. It reaches Coretree only by the command line, the documented imports, and JSON."""
