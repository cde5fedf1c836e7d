"""What every layer uses: settings, time, the log, and the events by which a layer tells those above it."""
