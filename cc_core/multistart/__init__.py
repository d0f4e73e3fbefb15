"""Voting, single linkage and Simple Search."""
