"""One HTML file that shows a result, and needs neither a server nor a network."""
