"""The minimum energy path between two states, by a chain of images whose top climbs to a saddle."""
