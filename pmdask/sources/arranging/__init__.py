"""Make any layout of steps, members and stations look like one (time, member, sites) array."""
