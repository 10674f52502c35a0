"""What the terminal and the web page both show."""
