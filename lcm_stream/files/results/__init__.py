"""How every command writes its results: never over the user's own files, and as soon as they are final."""
