"""Files and folders, on a disk or behind a URL, and how work is kept safe in them."""
