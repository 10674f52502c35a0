"""The page's side of meetings: recording them, working on them, and showing them."""
