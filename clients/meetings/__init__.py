"""Meetings: folders that keep the audio, the labels, the words and the corrections of a recording."""
