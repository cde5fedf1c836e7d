"""What surrounds the router: networks to run it in, and ways to watch and compare it. The router imports none of it."""
