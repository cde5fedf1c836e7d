"""Bandwidth that is set aside for groups: admission on each link, and the survey of the room that is left."""
