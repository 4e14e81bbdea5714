"""Plan a job, run it on a cluster, and keep its finished work."""
