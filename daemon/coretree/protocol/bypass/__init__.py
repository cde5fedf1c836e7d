"""A backup for each link: a path of labels between its two ends, as in RFC 4090, 3.2."""
