"""Runs that start by themselves: the jobs, their queue, and the service at each bench."""
