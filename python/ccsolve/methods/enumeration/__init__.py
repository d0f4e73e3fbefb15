"""The methods that list many points: `find_all` and `sample`."""
