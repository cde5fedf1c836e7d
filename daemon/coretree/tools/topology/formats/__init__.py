"""The files that networks come in. Each format's module has `read`, and `recognise` says which to call."""

# Each format's module. Some import much, so only the one that is needed is loaded.
FORMATS = {
    "toml": "toml_file",
    "edges": "tables.choice",
    "matrix": "tables.choice",
    "graphml": "graphml",
    "gml": "gml",
    "dot": "dot",
    "node-link": "node_link",
    "rocketfuel": "rocketfuel",
    "containerlab": "containerlab",
    "kathara": "kathara",
}
