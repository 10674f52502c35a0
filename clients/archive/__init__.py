"""Labels many recordings: on all cores or a cluster, past bad files, and not twice."""
