"""The recordings that are open in the page: their audio, labels, words and corrections."""
