"""The picture of a run: recorded from the routers' own state, and shown as one self-contained page."""
