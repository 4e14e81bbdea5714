"""Read station tables, as people save them, and write them as a CF time-series archive."""
