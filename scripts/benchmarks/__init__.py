"""Each benchmark takes the parsed options, and prints its figures."""
