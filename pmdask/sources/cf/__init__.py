"""What the CF conventions say about a variable: its time, its sites, its units and its coding."""
