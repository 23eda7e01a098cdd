"""The validators that turn what a user wrote under a key into a value in SI."""
