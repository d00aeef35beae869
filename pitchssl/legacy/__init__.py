"""All that exists only for earlier releases: their names, their defaults and their formats."""
