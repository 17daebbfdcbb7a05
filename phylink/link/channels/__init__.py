"""The channels between Alice, Bob and Eve: the built-in ones and the user's own."""
